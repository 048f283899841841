package broker_test

import (
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

const volatile = "<expiration lifeTime='0'/>"

func TestHistoryAndInitialUpdates(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida")
		c.publish("t", "a b c d", "<topic><queue relating='history' maxEntries='3'/></topic>")
		c.publish("t", "gone", volatile)
		w.equal(c.get("t"), "d")
		w.equal(c.get("t", "<history numEntries='2'/>"), "d c")
		w.equal(c.get("t", wholeHistory), "b c d")
		w.equal(c.get("none"), "")
		c.subscribe("t", "<history numEntries='2' newestFirst='false'/>")
		w.equal(c.expect("c d")[0].Initial, true)
		c.subscribe("t", "<initialUpdate>false</initialUpdate>")
		c.publish("t", "e")
		w.equal(c.expect("e e")[0].Initial, false)
	})
}

func TestASubscriberJoinsAStreamWithNoGapOrRepeat(t *testing.T) {
	run(t, func(w *world) {
		publisher := w.login("publisher")
		publisher.publish("<key oid='t'><n/></key>", "0")
		var publishing sync.WaitGroup
		publishing.Go(func() {
			for i := 1; i < 900; i++ {
				publisher.publish("t", strconv.Itoa(i))
			}
		})
		var subscribers []*client
		for i := range 20 {
			subscribers = append(subscribers, w.watch("sub"+strconv.Itoa(i), []string{"t", "//n"}[i%2]))
		}
		publishing.Wait()
		for _, c := range subscribers {
			updates := c.updates()
			for i, u := range updates {
				w.equal(string(u.Content), strconv.Itoa(900-len(updates)+i))
			}
		}
	})
}

func TestTopicsAndXPathSubscriptionsThatRaceFindEachOther(t *testing.T) {
	run(t, func(w *world) {
		publisher := w.login("publisher")
		var publishing sync.WaitGroup
		publishing.Go(func() {
			for i := range 300 {
				publisher.publish("<key oid='t"+strconv.Itoa(i)+"'><n/></key>", "x")
			}
		})
		var subscribers []*client
		for i := range 20 {
			subscribers = append(subscribers, w.watch("sub"+strconv.Itoa(i), "//n"))
		}
		publishing.Wait()
		for _, c := range subscribers {
			w.equal(len(c.updates()), 300)
		}
	})
}

func TestWaitingUpdatesLeaveByPriorityAndHeedExpiry(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida/1", paused)
		c.subscribe("t")
		c.subscribe("quote", "<clientProperty name='__newestOnly'>true</clientProperty>")
		c.publish("t", "low", "<priority>LOW</priority>")
		c.publish("t", "late", "<expiration lifeTime='100'/>")
		c.publish("t", "dropped", "<expiration lifeTime='100' forceDestroy='true'/>")
		c.publish("quote", "stale newest")
		c.publish("t", "max", "<priority>9</priority>")
		advance(101 * time.Millisecond)
		w.equal(c.get("t", wholeHistory), "low max")
		c.tell("client/ida/1/?dispatcherActive=true")
		c.expect("max late newest low")
	})
}

func TestPublishOptions(t *testing.T) {
	run(t, func(w *world) {
		c := w.watch("ida", "same")
		c.publish("same", "a a b", "<forceUpdate>false</forceUpdate>")
		c.expect("a b")
		w.equal(c.get("same", wholeHistory), "a a b")

		c.publish("fixed", "a", "<topic readonly='true'/>")
		w.refused(qos.ErrReadonly, errorOf(c.send("fixed", "b")))
		c.publish("small", "a b", "<topic><persistence relating='msgUnitStore' maxEntries='2'/></topic>")
		w.refused(qos.ErrOverflowEntries, errorOf(c.send("small", "c")))
		w.refused(qos.ErrCircularLoop, errorOf(c.send("loop", "a", "<route><node id='heron'/></route>")))
		w.refused(qos.ErrIllegalArgument, errorOf(c.send(qos.RefreshOID, "a")))
		w.equal(c.get("fixed"), "a")
		w.equal(c.get("small"), "b")
		w.equal(c.get("loop"), "")

		generated := must(c.send("", "x", "<route><node id='avalon'/></route>"))
		got := must(c.tryGet(generated.OID))[0]
		w.equal(strings.HasPrefix(generated.OID, "heron-") && got.Received == generated.Received, true)
		w.equal(strings.Join(got.QoS.Route, " "), "avalon heron")
	})
}

func TestOnlyTrustedUsersNameAnotherSender(t *testing.T) {
	run(t, func(w *world) {
		for user, want := range map[string]string{
			"relay/1": "/node/heron/client/joe/4",
			"ida/1":   "/node/heron/client/ida/1",
		} {
			c := w.login(user)
			c.publish("t", "x", "<sender>joe/4</sender>")
			w.equal(must(c.tryGet("t"))[0].Sender, want)
		}
	}, func(c *broker.Config) { c.TrustSender = func(login string) bool { return login == "relay" } })
}

func TestSubscribeOptions(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida/1")
		other := w.login("joe")
		c.subscribe("remote", "<local>false</local>")
		c.publish("remote", "own")
		other.publish("remote", "foreign")
		c.expect("foreign")

		c.subscribe("bare", "<content>false</content><meta>false</meta>")
		c.publish("<key oid='bare'><tag/></key>", "x")
		w.equal(c.expect("")[0].KeyXML(), "<key oid='bare'/>")

		filter := func(pattern string) string {
			return "<multiSubscribe>false</multiSubscribe><filter type='GnuRegexFilter'>" + pattern + "</filter>"
		}
		first := c.subscribe("once", filter("a"))
		again := must(c.trySubscribe("once", filter("b"), "<clientProperty name='_bounce:k'>v</clientProperty>"))
		w.equal(again.SubscriptionID, first)
		w.equal(again.State.ID, "WARNING")
		w.equal(again.Properties.Value("k"), "v")
		c.publish("once", "a b")
		c.expect("b")

		const id = "__subId:client/ida/session/1-mine"
		c.subscribe("named", "<subscribe id='"+id+"'/>")
		c.subscribe("named", "<subscribe id='"+id+"'/>")
		c.publish("named", "x")
		w.equal(c.expect("x")[0].SubscriptionID, id)
	})
}

func TestARefusedSubscribeLeavesNothingBehind(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida/1")
		before := c.ask("?topicList")
		const foreignID = "<subscribe id='__subId:client/ida/session/12'/>"
		w.refused(qos.ErrSubscriptionID, errorOf(c.trySubscribe("t", persistent, foreignID)))
		w.refused(qos.ErrUserConfiguration, errorOf(c.trySubscribe("t", "<filter type='GnuRegexFilter'>(</filter>")))
		w.refused(qos.ErrInvalidQuery, errorOf(c.trySubscribe("//[")))
		w.refused(qos.ErrIllegalArgument, errorOf(c.trySubscribe("")))
		w.refused(qos.ErrNoCallback, errorOf(w.login("ida/2", silent).trySubscribe("t")))
		w.equal(c.ask("?topicList"), before)
		w.equal(c.ask("?numSubscriptions"), "0")
		w.restart(0)
		w.equal(c.isAlive(), false)
	})
}

func TestWithoutDuplicateUpdatesAMessageComesOnce(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ida", "<duplicateUpdates>false</duplicateUpdates>")
		oldest := c.subscribe("//n")
		c.subscribe("//key[n]")
		c.publish("<key oid='later'><n/></key>", "a")
		w.equal(c.expect("a")[0].SubscriptionID, oldest)

		w.equal(c.subscribe("t"), c.subscribe("t"))
		c.unSubscribe("t")
		c.publish("t", "b")
		c.unSubscribe("t")
		c.publish("t", "c")
		c.expect("b")
	})
}

func TestQueriesInAllFourCalls(t *testing.T) {
	for _, q := range []string{"//bus[@seats>10]", "domain:town"} {
		run(t, func(w *world) {
			c := w.login("ida")
			bus := func(oid string) string { return "<key oid='" + oid + "' domain='town'><bus seats='40'/></key>" }
			c.publish(bus("early"), "a")
			c.publish("<key oid='van'><bus seats='9'/></key>", "no")
			c.publish(bus("hidden"), "no", "<topic createDomEntry='false'/>")
			id := c.subscribe(q)
			c.publish(bus("later"), "b")
			w.equal(c.expect("a b")[1].SubscriptionID, id)
			w.equal(c.get(q), "a b")

			w.equal(c.unSubscribe("early"), 1)
			c.publish("early", "no")
			w.equal(c.erase(q), 2)
			c.publish(bus("later"), "c")
			c.expect("! c")
			w.equal(c.unSubscribe(q), 2)
			c.publish(bus("last"), "no")
			c.expect("")
		})
	}
}

func TestAFilterThatFailsMakesADeadMessage(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		c := w.login("ida")
		c.subscribe("t", "<filter type='XPathFilter'>count(//a[//a]) = 1</filter>")
		large := "<r>" + strings.Repeat("<a/>", 500) + "</r>"
		c.publish("<key oid='t' contentMime='text/xml'/>", large+" <b/> <a/>")
		c.expect("<a/>")
		root.expect(large)
	}, func(c *broker.Config) { c.Limits.XPathSteps = 10_000 })
}

func TestDroppingWhatIsQueuedSparesASubscriptionThatGoesOn(t *testing.T) {
	run(t, func(w *world) {
		ida := w.login("ida", "<duplicateUpdates>false</duplicateUpdates>",
			"<callback><burstMode collectTime='1000' maxEntries='-1'/></callback>")
		id := ida.subscribe("news")
		ida.subscribe("news")
		for _, want := range []string{"a", ""} {
			w.login("bob").publish("news", "a")
			must(ida.UnSubscribe(query(id), qos.UnSubscribe{DropQueued: true}))
			advance(2 * time.Second)
			ida.expect(want)
		}
	})
}

func TestDroppingWhatIsQueuedMakesRoomForPtPMessages(t *testing.T) {
	run(t, func(w *world) {
		const small = "<queue relating='callback' maxEntries='2'/>"
		bob := w.login("bob")
		id := w.login("ida/1", "<ptp>false</ptp>", small, paused).subscribe("news")
		bob.publish("news", "a b")
		bob.publish("letter", "letter", to("ida"))
		ida := w.login("ida/1", small, "<callback><burstMode collectTime='1000' maxEntries='-1'/></callback>")
		synctest.Wait()
		must(ida.UnSubscribe(query(id), qos.UnSubscribe{DropQueued: true}))
		advance(5 * time.Second)
		ida.expect("letter")
	})
}

func TestAMessageWithoutAQoSHasTheDefaults(t *testing.T) {
	run(t, func(w *world) {
		c := w.watch("ida", "t")
		_, err := c.Publish(qos.Unit{Key: qos.Key{OID: "t"}, Content: []byte("a")})
		w.check(err)
		c.expect("a")
	})
}
