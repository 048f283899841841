package broker_test

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	noPtP     = "<ptp>false</ptp>"
	noHistory = "<initialUpdate>false</initialUpdate>"
)

func TestReplayedUpdatesReachASubscriberWithoutPtP(t *testing.T) {
	for _, name := range []string{"ann/1", "ann"} {
		run(t, func(w *world) {
			w.login(name, paused, noPtP).subscribe("t")
			w.login("root").publish("t", "a b", persistent)
			w.restart(0)
			w.equal(w.login("root").replay(""), 2)
			w.restart(0)

			ann := w.login(name, noPtP)
			ann.subscribe("other")
			ann.expect("")
			id := ann.subscribe("t", noHistory)
			got := ann.expect("a b")
			w.equal(got[0].SubscriptionID, id)
			w.equal(got[0].Redeliver, 1)
			w.restart(0)
			w.equal(w.Figures().Queued+w.Figures().KeptDead, int64(0))
		})
	}
}

func TestWhatWaitsForASessionWithoutPtPIsCounted(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		root.publish("t", "a b", persistent, to("ann/1+"))
		w.login("ann/1", noPtP)
		w.equal(root.ask("client/ann/1/?cbQueueNumMsgs"), "2")
	})
}

func TestTheUpdatesOfAnUnnamedSessionAreReplayedToItsSuccessor(t *testing.T) {
	run(t, func(w *world) {
		first := w.login("ann", paused, noPtP)
		first.subscribe("t")
		root := w.login("root")
		root.publish("t", "a b", persistent)
		w.check(first.Disconnect(qos.Disconnect{}))

		next := w.login("ann", noPtP)
		next.subscribe("t", noHistory)
		w.equal(root.replay(""), 2)
		next.expect("a b")
	})
}

func TestAReplayGivesNobodyATopicThatTheyMayNoLongerRead(t *testing.T) {
	for _, isLiveAtTheReplay := range []bool{true, false} {
		run(t, func(w *world) {
			w.login("ann/1", paused).subscribe("secret")
			w.login("root").publish("secret", "salary", persistent)
			w.setUsers("root\nann::!subscribe(secret),get(secret)")
			w.restart(0)
			if isLiveAtTheReplay {
				w.login("ann/1", paused)
			}
			root := w.login("root")
			root.replay("")
			w.login("ann/1").expect("")
			w.equal(root.dead(""), "salary")
		}, withUsers(t, "ann"))
	}
}

func TestADeadMessageKeepsTheDomainOfItsTopic(t *testing.T) {
	const kill = "client/ann/1/?killSession"
	cases := map[string]func(w *world, root *client){
		"erased": func(w *world, root *client) {
			root.erase("t")
			w.restart(0)
		},
		"dead twice": func(w *world, root *client) {
			root.tell(kill)
			w.login("ann/1", paused).subscribe("t", noHistory)
			w.equal(root.replay(""), 1)
			root.tell(kill)
		},
	}

	for name, cause := range cases {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				w.login("ann/1", paused).subscribe("t")
				root := w.login("root")
				root.publish("<key oid='t' domain='hr'/>", "salary", persistent)
				cause(w, root)
				w.equal(w.login("root").dead(""), "salary")
				w.equal(w.login("limited").dead(""), "")
			}, withUsers(t, "ann", `limited::!get("domain:hr")`), withAdmin("limited"))
		})
	}
}

func TestDeadJobsWaitUntilTheirTopicIsAWorkQueueAgain(t *testing.T) {
	run(t, func(w *world) {
		const roomForOne = "<topic><queue relating='history' maxEntries='1'/>" +
			"<msgDistributor typeVersion='ConsumableQueue,1.0'/></topic>"
		root := w.login("root")
		root.publish("jobs", "a b c", persistent, roomForOne)
		w.equal(root.erase("jobs"), 1)
		advance(2 * time.Minute)
		w.equal(root.replay(""), 0)

		root.configure("jobs", workQueue)
		w.equal(root.replay(""), 2)
		w.watch("worker", "jobs").expect("a b")
	})
}
