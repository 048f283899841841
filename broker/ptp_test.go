package broker_test

import (
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

const private = "<subscribable>false</subscribable>"

func TestAUserGetsACopyInEachSessionThatTakesOne(t *testing.T) {
	run(t, func(w *world) {
		one := w.login("ann/1")
		two := w.login("ann/2")
		observer := w.watch("observer", "t")
		closed := w.login("ann/3", "<ptp>false</ptp>")
		aloof := w.login("ann/4", "<callback useForSubjectQueue='false'/>")
		observer.publish("t", "all", to("ann"))
		observer.publish("t", "few", to("client/ann/session/2", "/node/other/client/ann/4"), private)
		w.refused(qos.ErrPtPDenied, errorOf(observer.send("t", "no", to("ann/3"))))
		w.equal(one.expect("all")[0].SubscriptionID, qos.PtPSubscriptionID)
		two.expect("all few")
		closed.expect("")
		aloof.expect("few")
		observer.expect("all")
		w.equal(observer.get("t"), "")
	})
}

func TestAnUnknownDestinationLeavesOnlyTheEarlierOnesServed(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann")
		joe := w.watch("joe", "t")
		w.refused(qos.ErrUnknownDestination, errorOf(ann.send("t", "a", to("ann", "nobody", "joe"))))
		ann.expect("a")
		joe.expect("")
		ann.publish("t", "b", to("nobody", "ann"), propose("_user.ptp.unknownDestination.ignoreSilently", "true"))
		ann.expect("b")
		for _, name := range []string{"nobody", "ann/7", "ann/-99+"} {
			w.refused(qos.ErrUnknownDestination, errorOf(ann.send("unmade", "x", to(name))))
		}
		w.refused(qos.ErrIllegalArgument, errorOf(ann.tryGet("__cmd:topic/unmade/?stateStr")))
	})
}

func TestForceQueuingWaitsForTheAddressee(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		c.publish("t", "a", to("ann+"))
		c.publish("t", "b", to("ann"), "<priority>9</priority>")
		w.refused(qos.ErrOverflowEntries, errorOf(c.send("t", "c", to("ann"))))
		c.publish("t", "named", to("ann/5+"))
		advance(time.Hour)
		w.login("ann/1").expect("b a")
		w.login("ann/2").expect("")
		w.login("ann/5").expect("named")
	}, func(c *broker.Config) { c.Reader.DefaultConnect.SubjectQueue.MaxEntries = 2 })
}

func TestALogoutKeepsOrDeletesTheSubjectQueue(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		w.check(w.login("ann").Disconnect(qos.Disconnect{KeepSubjectQueue: true}))
		root.publish("t", "a", to("ann"))
		w.check(w.login("ann", silent).Disconnect(qos.Disconnect{}))
		root.expect("a")
		w.refused(qos.ErrUnknownDestination, errorOf(root.send("t", "b", to("ann"))))
	})
}

func TestPtPMessagesThatRaceWithALoginArriveOnceInOrder(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		for _, name := range []string{"ann", "ben", "joe/1", "kim/1"} {
			var sending sync.WaitGroup
			sending.Go(func() { c.publish("t", "a b c d e f g h", to(name+"+")) })
			addressee := w.login(name)
			sending.Wait()
			addressee.expect("a b c d e f g h")
		}
	})
}

func TestRequestAndReply(t *testing.T) {
	run(t, func(w *world) {
		requester := w.login("requester", silent)
		replier := w.watch("replier", "time")
		replyTo := must(requester.send("", "", "<administrative/><topic createDomEntry='false'/>")).OID
		requester.publish("time", "now?", "<clientProperty name='__jms:JMSReplyTo'>"+replyTo+"</clientProperty>")
		oid := values(replier.expect("now?"), "__jms:JMSReplyTo")
		time.AfterFunc(time.Second, func() { replier.publish(oid, "noon") })
		start := time.Now()
		awaitOne := spec("maxEntries=1&maxSize=-1&consumable=true&waitingDelay=5000")
		w.equal(requester.get("__cmd:topic/"+replyTo+"/?historyQueueEntries", awaitOne), "noon")
		w.equal(time.Since(start), time.Second)
		w.equal(requester.get(replyTo), "")
	})
}

func TestAKeptMailboxOutlastsItsExpiredMessages(t *testing.T) {
	run(t, func(w *world) {
		w.check(w.login("ann").Disconnect(qos.Disconnect{KeepSubjectQueue: true}))
		joe := w.login("joe")
		joe.publish("t", "a", to("ann"), shortLived)
		advance(2 * time.Minute)
		joe.publish("t", "b", to("ann"))
		w.login("ann").expect("b")
	})
}

func TestAPtPMessageThatRacesWithADrainingQueueArrives(t *testing.T) {
	run(t, func(w *world) {
		const small = "<queue maxEntries='1'/>"
		joe := w.login("joe")
		for range 200 {
			w.login("ann/1", silent, small)
			joe.publish("t", "a", to("ann/1"))
			joe.publish("t", "b", to("ann"))
			w.login("ann/1", small).expect("a b")
		}
	})
}
