package broker_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

const taggedKey = "<key oid='t'><n/></key>"

func TestReplacingASubscriptionMissesNoMessage(t *testing.T) {
	run(t, func(w *world) {
		const same = "<subscribe id='__subId:ann-12345'/><initialUpdate>false</initialUpdate>"
		ann := w.login("ann/1", paused, "<queue maxEntries='10000'/>")
		joe := w.login("joe")
		ann.subscribe("t", same)
		var publishing sync.WaitGroup
		publishing.Go(func() { joe.publish("t", strings.Repeat("m ", 5000)) })
		for range 5000 {
			ann.subscribe("t", same)
		}
		publishing.Wait()
		w.equal(ann.ask("client/ann/1/?cbQueueNumMsgs"), "5000")
	})
}

func TestAQueryFindsItsTopicsWhenRightsReturn(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", persistent)
		ann.publish(taggedKey, "a", persistent)
		ann.subscribe("//n", persistent)
		ann.expect("a")
		w.setUsers("root")
		w.restart(0)
		w.setUsers("root\nann")
		ann = w.login("ann/1")
		w.login("root").publish("t", "b")
		ann.expect("b")
	}, withUsers(t, "ann"))
}

func TestALeftOutTopicIsForgottenWhenItEnds(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", persistent)
		ann.subscribe("//n", persistent)
		ann.publish(taggedKey, "a", persistent)
		ann.unSubscribe("t")
		ann.erase("t")
		ann.publish(taggedKey, "b", persistent)
		w.restart(0)
		ann = w.login("ann/1")
		ann.publish(taggedKey, "c")
		ann.expect("c")
	})
}

func TestARepeatedSubscribeCanMakeItPersistent(t *testing.T) {
	run(t, func(w *world) {
		w.watch("ann/1", "t").subscribe("t", persistent, "<multiSubscribe>false</multiSubscribe>")
		w.restart(0)
		ann := w.login("ann/1")
		ann.publish("t", "a")
		ann.expect("a")
	})
}

func TestARestartDoesNotPassOnTheCopyOfALostSession(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", persistent)
		w.login("ann/2", paused)
		w.login("joe").publish("t", "m", persistent, to("ann"))
		ann.expect("m")
		w.restart(0)
		w.login("ann/1").expect("")
	})
}

func TestWorkIsOfferedAfterAPauseDuringACall(t *testing.T) {
	run(t, func(w *world) {
		joe := w.login("joe")
		gate := make(chan struct{})
		joe.configure("jobs", workQueue)
		ann := w.watch("ann/1", "jobs", "t")
		ann.onUpdate(func(context.Context, qos.Update) error {
			<-gate
			return nil
		})
		joe.publish("t", "a")
		ann.expect("a")
		ann.tell("client/ann/1/?dispatcherActive=false")
		joe.publish("jobs", "job")
		ann.tell("client/ann/1/?dispatcherActive=true")
		close(gate)
		ann.expect("job")
	})
}

func TestAJobTooLargeForAWorkerDoesNotBlockIt(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann", "<queue maxBytes='2000'/>")
		ann.configure("jobs", workQueue)
		ann.subscribe("jobs")
		ann.publish("jobs", strings.Repeat("x", 3000)+" small")
		ann.expect("small")
	})
}

func TestExpiredMessagesMakeRoomInAFullQueue(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann")
		ann.publish("t", strings.Repeat("m ", 1000), to("joe+"), "<expiration lifeTime='10' forceDestroy='true'/>")
		w.refused(qos.ErrOverflow, errorOf(ann.send("t", "early", to("joe+"))))
		advance(time.Minute)
		ann.publish("t", "fresh", to("joe+"))
		w.login("joe").expect("fresh")
	}, func(c *broker.Config) { c.Reader.DefaultConnect.SubjectQueue.MaxEntries = 1000 })
}

func TestPtPMessagesWaitForRoomInTheQueue(t *testing.T) {
	run(t, func(w *world) {
		const small = "<queue relating='callback' maxEntries='2'/>"
		joe := w.login("joe")
		for _, words := range []string{"a b c", "d e"} {
			w.login("ann/1", silent, small)
			joe.publish("t", words, to("ann"))
			w.login("ann/1", paused, small)
		}
		w.equal(joe.ask("client/ann/1/?cbQueueNumMsgs"), "2")
		w.equal(joe.ask("client/ann/?subjectQueueNumMsgs"), "3")
		w.login("ann/1", small).expect("a b c d e")
	})
}

func TestAPauseByCommandSurvivesARestart(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", persistent).tell("client/ann/1/?dispatcherActive=false")
		w.restart(0)
		w.equal(w.login("joe").ask("client/ann/1/?dispatcherActive"), "false")
	})
}

func TestShrinkingAHistoryNeedsTheRightToErase(t *testing.T) {
	run(t, func(w *world) {
		w.login("root").publish("t", "kept")
		ann := w.login("ann")
		w.refused(qos.ErrNotAuthorized, errorOf(ann.send("t", "", "<administrative/><topic><queue maxEntries='0'/></topic>")))
		ann.configure("t", "<topic><queue maxEntries='20'/></topic>")
		w.equal(ann.get("t"), "kept")
	}, withUsers(t, "ann::!erase"))
}
