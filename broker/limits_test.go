package broker_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestLimitsRefuseClearly(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		c.subscribe("a")
		w.refused(qos.ErrOverflow, errorOf(c.trySubscribe("a")))
		c.publish("b", "12345 67890")
		w.refused(qos.ErrOverflow, errorOf(c.send("c", "x")))
		w.refused(qos.ErrOverflowBytes, errorOf(c.tryGet("b", wholeHistory)))
		c.publish("a", "x", to("joe+"))
		w.refused(qos.ErrOverflow, errorOf(c.send("a", "x", to("ben+"))))
		w.refused(qos.ErrOverflow, errorOf(c.tryGet("__cmd:topic/b/?historyQueueEntries", spec("waitingDelay=1"))))
	}, func(c *broker.Config) {
		c.Events = nil
		c.Limits = broker.Limits{Sessions: 1, Topics: 3, Subscriptions: 1, Mailboxes: 1, ResultBytes: 10}
	})
}

func TestAtTheLimitOfAllQueuesOnlyTheLongOnesAreFull(t *testing.T) {
	run(t, func(w *world) {
		stalled := w.login("stalled/1", paused)
		stalled.subscribe("t")
		healthy := w.watch("healthy", "t")
		dead := w.watch("root", qos.DeadMessageOID)
		for range 2 {
			for range 15 {
				healthy.publish("t", strings.Repeat("x", 100<<10))
				advance(0)
			}
			w.equal(len(healthy.updates()), 15)
			w.equal(healthy.ask("client/stalled/1/?cbQueueNumMsgs"), "10")
			w.equal(strings.Count(values(dead.updates(), "__deadMessageReason"), "limits.queuedBytes"), 5)
			stalled.get("__cmd:client/stalled/1/?cbQueueEntries", spec("maxEntries=-1&amp;consumable=true"))
		}
	}, func(c *broker.Config) { c.Limits.QueuedBytes = 1 << 20 })
}

func TestAtTheLimitOfAllHistoriesMessagesCanStillBeReplaced(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		large := strings.Repeat("x", 400<<10)
		c.publish("a", large, "<topic><queue relating='history' maxEntries='1'/></topic>")
		c.publish("b", large)
		w.refused(qos.ErrOverflowBytes, errorOf(c.send("c", large)))
		c.publish("a", large)
		must(c.Erase(qos.Query{Text: "b"}, qos.Erase{}))
		c.publish("c", large)
	}, func(c *broker.Config) { c.Limits.HistoryBytes = 1 << 20 })
}

func TestFailedLoginsAreThrottledByAddressAndUser(t *testing.T) {
	run(t, func(w *world) {
		try := func(address, user, password string) error {
			return errorOf(w.SignIn(w.Context(), qos.Credentials{User: user, Password: password}, netip.MustParseAddr(address)))
		}
		for range 10 {
			w.refused(qos.ErrAccessDenied, try("192.0.2.1", "ida", "wrong"))
		}
		w.equal(strings.Contains(fmt.Sprint(try("192.0.2.1", "ida", "password")), "limits.failedLogins"), true)
		w.check(errors.Join(try("192.0.2.2", "ida", "password"), try("192.0.2.1", "root", "")))
		for i := range 100 {
			w.refused(qos.ErrAccessDenied, try(fmt.Sprint("2001:db8::", i), fmt.Sprint("guess", i), ""))
		}
		w.refused(qos.ErrAccessDenied, try("2001:db8::abc", "root", ""))
		advance(time.Minute)
		w.check(errors.Join(try("192.0.2.1", "ida", "password"), try("2001:db8::abc", "root", "")))
	}, withUsers(t, "ida:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="))
}

func TestAMessageTooLargeForSQLiteDoesNotBlockTheStore(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		huge := must(w.Reader().Unit("<key oid='t'/>", make([]byte, 1e9), inQoS(persistent)))
		w.refused(qos.ErrOverflowBytes, errorOf(c.Publish(huge)))
		c.publish("t", "small", persistent)
	})
}
