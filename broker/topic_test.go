package broker_test

import (
	"context"
	"testing"
	"time"

	"github.com/xbroker/xbroker/qos"
)

func TestTheLifeOfATopic(t *testing.T) {
	run(t, func(w *world) {
		c := w.watch("ida", "t")
		searcher := w.watch("searcher", "//n")
		state := func() string { return c.ask("topic/t/?stateStr") }
		w.equal(state(), "UNCONFIGURED")
		c.publish("<key oid='t'><n/></key>", "a", "<expiration lifeTime='500'/><topic destroyDelay='1000'/>")
		c.unSubscribe("t")
		w.equal(state(), "ALIVE")
		advance(time.Second)
		w.equal(state(), "UNREFERENCED")
		c.publish("t", "b", volatile)
		advance(999 * time.Millisecond)
		searcher.expect("a b")
		advance(time.Millisecond)
		searcher.expect("!")
		w.refused(qos.ErrIllegalArgument, errorOf(c.tryGet("__cmd:topic/t/?stateStr")))
	})
}

func TestAnExpiredMessageUncoversTheOneBefore(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		c.publish("t", "lasting")
		c.publish("t", "brief", "<expiration lifeTime='10'/>")
		advance(11 * time.Millisecond)
		w.equal(c.get("t"), "lasting")
	})
}

func TestErase(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida/1")
		slow := w.login("slow/1", paused)
		quiet := w.login("quiet")
		slow.subscribe("t", "<filter type='GnuRegexFilter'>a</filter>")
		quiet.subscribe("t", "<notify>false</notify>")
		c.publish("t", "a")
		c.erase("t", "<history numEntries='-1'/>")
		w.equal(c.get("t"), "")
		w.equal(c.ask("topic/t/?numSubscribers"), "2")
		w.equal(c.erase("t"), 1)
		w.equal(c.erase("t"), 0)
		w.equal(c.ask("topic/t/?stateStr"), "SOFTERASED")
		notice := w.login("slow/1").expect("a !")[1]
		w.equal(string(notice.Content)+" "+notice.Sender, "heron/topic/t /node/heron/client/ida/1")
		c.publish("t", "afresh")
		quiet.expect("a")
	})
}

func TestAnAdministrativePublishOnlyConfigures(t *testing.T) {
	run(t, func(w *world) {
		c := w.watch("ida", "t")
		c.publish("t", "a b c")
		c.publish("t", "d", "<topic readonly='true'/>") // ignored, since the topic exists
		c.configure("t", "<topic><queue relating='history' maxEntries='2'/></topic>")
		c.expect("a b c d")
		w.equal(c.get("t", wholeHistory), "c d")
	})
}

const workQueue = "<topic><msgDistributor typeVersion='ConsumableQueue,1.0'/>" +
	"<queue relating='history' maxEntries='3'/></topic>"

func TestAWorkQueueHandsOutItsBacklogOnceOldestFirst(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		root.publish("jobs", "a b c d", workQueue)
		root.expect("a")
		first := w.watch("first", "jobs")
		first.expect("b c d")
		later := w.watch("later", "jobs")
		root.publish("jobs", "e")
		first.expect("e")
		later.expect("")
		w.equal(root.get("jobs"), "")
	})
}

func TestWorkPassesOverABusyOrFailingTaker(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		root.configure("jobs", workQueue)
		busy := w.watch("busy", "jobs")
		failing := w.login("failing", patient)
		spare := w.login("spare")
		failing.subscribe("jobs")
		spare.subscribe("jobs")
		busy.onUpdate(neverAnswer)
		failing.setOutage(true)
		root.publish("jobs", "a b")
		busy.expect("a")
		w.equal(spare.expect("b")[0].Redeliver, 1)

		w.check(busy.Disconnect(qos.Disconnect{}))
		advance(time.Second)
		spare.expect("a")
		spare.onUpdate(func(context.Context, qos.Update) error { return qos.ErrUpdate })
		root.publish("jobs", "c")
		root.expect("c")
		w.equal(root.get("jobs"), "")
	})
}
