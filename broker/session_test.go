package broker_test

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestRequestsRefreshASessionAndCallbacksDoNot(t *testing.T) {
	run(t, func(w *world) {
		const timeout = "<session timeout='1000'/><callback pingInterval='100'/>"
		busy := w.login("busy", timeout)
		listener := w.login("listener", timeout)
		eternal := w.login("eternal", "<session timeout='0'/>")
		listener.subscribe("t")
		for _, request := range []func(){
			func() { busy.publish("t", "x") }, func() { busy.subscribe("u") }, func() { busy.unSubscribe("u") },
			func() { busy.get(qos.RefreshOID) }, func() { busy.erase("none") },
		} {
			advance(900 * time.Millisecond)
			request()
		}
		listener.expect("x")
		w.equal(listener.isAlive(), false)
		advance(999 * time.Millisecond)
		w.equal(busy.isAlive(), true)
		advance(time.Millisecond)
		w.refused(qos.ErrAccessDenied, errorOf(busy.send("t", "late")))
		advance(48 * time.Hour)
		w.equal(eternal.isAlive(), true)
	})
}

func TestRacingLoginsLeaveExactlyMaxSessions(t *testing.T) {
	run(t, func(w *world) {
		var admitted atomic.Int64
		var racers sync.WaitGroup
		for range 100 {
			racers.Go(func() {
				if _, err := w.tryLogin("ida", ""); err == nil {
					admitted.Add(1)
				} else {
					w.refused(qos.ErrMaxSessions, err)
				}
			})
		}
		racers.Wait()
		w.equal(admitted.Load(), int64(10))
		w.equal(w.login("root").ask("client/ida/?numSessions"), "10")
		w.login("ida", "<session maxSessions='11'/>")
	})
}

func TestTheTotalOfSessionsIsLimited(t *testing.T) {
	run(t, func(w *world) {
		first := w.login("ida/1")
		w.refused(qos.ErrMaxSessions, errorOf(w.tryLogin("joe", "")))
		w.login("ida/1")
		w.check(first.Disconnect(qos.Disconnect{}))
		w.login("joe")
	}, func(c *broker.Config) { c.Limits.Sessions = 1 })
}

func TestNames(t *testing.T) {
	run(t, func(w *world) {
		for user, want := range map[string]string{
			"ida/2":                            "client/ida/2",
			"/node/other/client/ida/session/3": "client/ida/3",
		} {
			w.equal(w.login(user).Name().String(), want)
		}
		w.equal(w.login("ida/-7").Name().String(), "client/ida/-1")
		w.equal(w.login("ben", "<session name='joe/3'/>").Name().String(), "client/joe/3")
		for user, code := range map[string]qos.Code{
			"": qos.ErrAccessDenied, "x": qos.ErrIllegalArgument, "ida/two": qos.ErrIllegalArgument,
			"__xbroker": qos.ErrIllegalArgument, "heron": qos.ErrIdenticalClient,
		} {
			w.refused(code, errorOf(w.tryLogin(user, "")))
		}
	})
}

func TestAReconnectKeepsSecretSubscriptionsAndQueue(t *testing.T) {
	run(t, func(w *world) {
		events := w.watch("watcher", qos.LoginOID, qos.LogoutOID)
		old := w.login("ida/1", paused, "<session timeout='1000'/>")
		old.subscribe("t")
		old.publish("t", "a b")
		events.updates()
		fresh := w.login("ida/1", "<session clearSessions='true' maxSessions='1'/>")
		w.equal(fresh.answer.Reconnected, true)
		w.equal(fresh.answer.Secret, old.answer.Secret)
		fresh.expect("a b")
		events.expect("")
		advance(time.Hour)
		w.equal(fresh.isAlive(), true)
	})
}

func TestSameClientOnlyLetsOnlyTheSecretResume(t *testing.T) {
	run(t, func(w *world) {
		first := w.login("ida/1", "<session reconnectSameClientOnly='true'/>")
		w.refused(qos.ErrIdenticalClient, errorOf(w.tryLogin("ida/1", "")))
		w.equal(w.login("", "<session sessionId='"+first.answer.Secret+"'/>").Name(), first.Name())
		chosen := w.login("joe", "<session sessionId='mine'/>")
		if chosen.answer.Secret == "mine" || chosen.answer.Reconnected {
			w.Error("a client has chosen its secret")
		}
	})
}

func TestEachEndGivesOneLogoutEventWithItsReason(t *testing.T) {
	run(t, func(w *world) {
		events := w.watch("root", qos.LogoutOID)
		w.login("idle", "<session timeout='100'/>")
		w.login("deaf", "<callback pingInterval='200'/>").setOutage(true)
		advance(time.Second)
		w.login("ida")
		w.login("ida", "<session clearSessions='true'/>")
		w.check(w.login("ida").Disconnect(qos.Disconnect{ClearSessions: true}))
		w.login("joe/1")
		events.tell("client/joe/?killClient")
		advance(48 * time.Second)
		got := events.updates()
		w.equal(values(got, "_reason"), "timeout callbackFailed cleared logout cleared killed")
		w.equal(values(got, "_subjectId"), "idle deaf ida ida ida joe")
	})
}

func TestAReplacedClientNeverHarmsItsSuccessor(t *testing.T) {
	run(t, func(w *world) {
		events := w.watch("root", qos.LogoutOID)
		var c *client
		for i := range 200 {
			if c != nil {
				c.setOutage(true)
				advance(time.Duration(i%10) * time.Millisecond) // up to just before its ping and its timeout
			}
			if i%2 == 1 {
				w.login("ida", silent, "<session clearSessions='true' timeout='1'/>")
			}
			c = w.login("ida/1", "<session timeout='10' maxSessions='99'/><callback pingInterval='10'/>")
			c.subscribe("t", "<multiSubscribe>false</multiSubscribe>")
		}
		events.publish("t", "last")
		c.expect("last")
		w.equal(strings.Count(values(events.updates(), "_absoluteName")+" ", "ida/1 "), 100)
	})
}

func TestAnAbandonedLoginMakesNoSession(t *testing.T) {
	run(t, func(w *world) {
		ctx, cancel := context.WithCancel(w.Context())
		cancel()
		request := qos.NewConnect()
		request.Credentials = &qos.Credentials{User: "ida"}
		_, _, err := w.Connect(ctx, broker.Login{QoS: request})
		w.refused(qos.ErrServerDeny, err)
		w.equal(w.login("root").ask("?clientList"), "root")
	})
}

func TestWithoutPasswordsOnlyThisMachineAdministers(t *testing.T) {
	run(t, func(w *world) {
		fromAfar := func(login *broker.Login) { login.Origin = netip.MustParseAddr("192.0.2.7") }
		remote := must(w.tryLogin("ida/1", "", bare, fromAfar))
		w.refused(qos.ErrNotAuthorized, errorOf(remote.Get(w.Context(), query("__cmd:?clientList"), qos.NewGet())))
		w.equal(w.login("ida/1").ask("?clientList"), "ida")
		w.refused(qos.ErrAccessDenied, errorOf(w.Session(remote.answer.Secret)))
	})
}

func TestAFailedCallbackIsRetriedAndThenGivenUp(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		c := w.login("ida/1", "<callback retries='2' delay='1000'/>")
		c.subscribe("t")
		c.setOutage(true)
		root.publish("t", "a")
		advance(time.Second)
		w.equal(root.ask("client/ida/1/?connectionState"), "POLLING")
		c.setOutage(false)
		advance(time.Second)
		w.equal(c.expect("a")[0].Redeliver, 1)

		c.setOutage(true)
		root.publish("t", "b c")
		advance(2 * time.Second)
		w.equal(c.isAlive(), false)
		dead := root.expect("b c")
		w.equal(values(dead[:1], "__receiver"), "/node/heron/client/ida/1")
		w.equal(values(dead[:1], "__oid"), "t")
	})
}

func TestRejectedAndOverflowingUpdatesBecomeDeadMessages(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		picky := w.watch("picky", "p")
		picky.onUpdate(func(context.Context, qos.Update) error { return qos.ErrUpdate.Errorf("not for me") })
		root.publish("p", "a")
		reason := values(root.expect("a"), "__deadMessageReason")
		if !strings.Contains(reason, "not for me") || !picky.isAlive() {
			w.Errorf("the reason is %q", reason)
		}
		for rule, want := range map[string][2]string{"deadMessage": {"a b", "c"}, "discardOldest": {"b c", ""}} {
			w.login(rule+"/1", "<queue maxEntries='2' onOverflow='"+rule+"'/>", paused).subscribe(rule)
			root.publish(rule, "a b c")
			w.login(rule + "/1").expect(want[0])
			root.expect(want[1])
		}
	})
}

// Time passes in the bubble only if all wait, so none passing shows that nobody has.
func TestAStalledSubscriberHoldsUpNobody(t *testing.T) {
	run(t, func(w *world) {
		for _, name := range []string{"stalled/1", "stalled/2"} {
			stalled := w.login(name, "<queue maxBytes='1000'/>")
			stalled.subscribe("t")
			stalled.onUpdate(neverAnswer)
		}
		var healthy []*client
		for range 10 {
			healthy = append(healthy, w.watch("healthy", "t"))
		}
		began := time.Now()
		healthy[0].publish("t", strings.Repeat(strings.Repeat("x", 300)+" ", 50))
		for _, c := range healthy {
			w.equal(len(c.updates()), 50)
		}
		w.equal(time.Since(began), time.Duration(0))
		w.equal(healthy[0].ask("client/stalled/1/?cbQueueNumMsgs"), "3")
	})
}

func TestAStoppedBrokerSaysSo(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		w.equal(w.Ping(), qos.OK)
		w.check(w.Close())
		err := errors.Join(errorOf(w.tryLogin("joe", "")), errorOf(c.send("t", "x")))
		if w.Ping() == qos.OK || strings.Count(err.Error(), "serverDeny") != 2 {
			w.Errorf("ping %s, errors %v", w.Ping(), err)
		}
	})
}
