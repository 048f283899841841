package topic_test

import (
	"strconv"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

func TestWithoutForceUpdateSubscribersAreSparedEqualContent(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide")
		ida.publish("tide", "low low high low", persistent, "<forceUpdate>false</forceUpdate>")
		f.equal(ida.updates.take(), "low high low")
		f.equal(ida.history("tide"), "low low high low")
	})
}

func TestTheTopicsKeyDecidesWhoMayPublish(t *testing.T) {
	run(t, func(f *fixture) {
		f.login("ida").publish("<key oid='law' domain='court'/>", "1")
		eve := f.login("eve")
		eve.setRights(`publish("domain:sea")`)
		f.refused(qos.ErrNotAuthorized, eve.tryPublish("<key oid='law' domain='sea'/>", "2"))
		f.refused(qos.ErrNotAuthorized, eve.tryPublish("wind", "2"))
		eve.publish("<key oid='tide' domain='sea'/>", "3")
		f.equal(f.state("wind"), "gone")
	})
}

func TestAReportReachesOnlyThoseWhoMayReadItsSubject(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("news")
		eve := f.login("eve")
		eve.setRights("!subscribe(law),get(law)")
		eve.subscribe("news")

		report := ida.message("news", "verdict")
		report.About = &qos.Key{OID: "law"}
		f.check(ida.send(topic.Publication{Message: report}))
		eve.subscribe("news")
		f.equal(ida.updates.take(), "verdict")
		f.equal(eve.updates.take(), "")
		f.equal(eve.get("news"), "")
		f.equal(eve.take("news", 1, roomy, false), "")
	})
}

func TestAPrivateMessageGoesToItsRecipientsAlone(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("chat")
		bob := f.login("bob")
		toBob := []topic.Recipient{{Queue: bob.queue, Name: bob.subscriber.Absolute()}}
		f.check(ida.send(topic.Publication{Message: ida.message("chat", "private"), Recipients: toBob, Private: true}))
		f.check(ida.send(topic.Publication{Message: ida.message("chat", "open"), Recipients: toBob}))
		f.equal(bob.updates.take(), "private open")
		f.equal(ida.updates.take(), "open")
		f.equal(ida.history("chat"), "open")
	})
}

// stalled returns a subscriber of the topic tide whose queue delivers nothing, and takes so many updates.
func (f *fixture) stalled(user string, maxEntries int64, rule qos.Overflow, options ...string) *client {
	c := f.login(user)
	c.queue.SetActive(false)
	c.queue.SetLimits(qos.Queue{MaxEntries: maxEntries, OnOverflow: rule})
	c.subscriber.SetRefusesWhenFull(rule == qos.OverflowRefuse)
	c.subscribe("tide", options...)
	return c
}

func TestAFullQueueMakesADeadMessageAndHoldsUpNobody(t *testing.T) {
	run(t, func(f *fixture) {
		f.stalled("bob", 1, qos.OverflowDeadMessage)
		ida := f.login("ida")
		ida.subscribe("tide")
		ida.publish("tide", "1 2")
		f.equal(ida.updates.take(), "1 2")
		f.equal(f.dead.take(), "2@client/bob/1")
	})
}

func TestARefusedMessageReachesNobodyAndKeepsNoRoom(t *testing.T) {
	run(t, func(f *fixture) {
		roomForTwo := f.stalled("eve", 2, qos.OverflowRefuse)
		roomForOne := f.stalled("bob", 1, qos.OverflowRefuse, matching("a."))
		ida := f.login("ida")
		ida.publish("tide", "a1")

		refused := topic.Publication{Message: ida.message("tide", "a2")}
		refused.Accepted = func(error) { f.Error("a refused message is accepted") }
		f.refused(qos.ErrOverflowEntries, ida.send(refused))
		ida.publish("tide", "b3") // which the full queue does not want

		roomForTwo.queue.SetActive(true)
		roomForOne.queue.SetActive(true)
		f.equal(roomForTwo.updates.take(), "a1 b3")
		f.equal(roomForOne.updates.take(), "a1")
		f.equal(ida.history("tide"), "a1 b3")
		f.equal(f.dead.take(), "")
	})
}

func TestTheBrokersOwnMessagesAreNeverRefused(t *testing.T) {
	run(t, func(f *fixture) {
		bob := f.stalled("bob", 1, qos.OverflowRefuse)
		bob.publish("tide", "1")
		f.check(f.topics.Publish(new(work.Unit), &topic.Publication{Message: bob.message("tide", "2")}))
		f.equal(f.dead.take(), "2@client/bob/1")
	})
}

func TestUpdatesThatAQueueDiscardsDoNotKeepTheirTopic(t *testing.T) {
	run(t, func(f *fixture) {
		bob := f.stalled("bob", 1, qos.OverflowDiscardOldest)
		bob.subscribe("wind")
		bob.publish("tide", "1 2", volatile)
		bob.unSubscribe("tide")
		f.equal(f.state("tide"), "ALIVE")
		bob.publish("wind", "3", volatile)
		f.equal(f.state("tide"), "UNREFERENCED")
	})
}

func TestEachSubscriptionGetsItsOwnViewOfAnEvent(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("news", "<clientProperty name='wish'>brief</clientProperty>")
		ida.subscribe("news")
		ida.subscribe("news", "<clientProperty name='wish'>full</clientProperty>")
		f.check(f.topics.PublishViews(ida.message("news", "event"), func(wishes qos.Properties) *qos.Message {
			if wishes == nil {
				return nil
			}
			view := ida.message("news", wishes.Value("wish"))
			f.config.Clock.Stamp(view)
			return view
		}))
		f.equal(ida.updates.take(), "brief full")
		f.equal(ida.history("news"), "")
	})
}

func TestWouldGrowIsFalseForAMessageThatReplacesAnother(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		next := ida.message("tide", "3")
		f.equal(f.topics.WouldGrow(next), true)
		ida.configure("tide", withSettings(keeping("2")))
		ida.publish("tide", "1")
		f.equal(f.topics.WouldGrow(next), true)
		f.equal(f.topics.WouldGrow(ida.message("tide", "3", persistent)), false)
		ida.publish("tide", "2")
		f.equal(f.topics.WouldGrow(next), false)
		f.equal(f.topics.WouldGrow(ida.message("tide", "larger")), true)
	})
}

// BenchmarkPublish measures the way into a full history and into queues that deliver nothing.
func BenchmarkPublish(b *testing.B) {
	for _, subscribers := range []int{0, 10} {
		b.Run(strconv.Itoa(subscribers)+" subscribers", func(b *testing.B) {
			f := newFixture(b)
			for i := range subscribers {
				f.stalled("bob"+strconv.Itoa(i), 100, qos.OverflowDiscardOldest)
			}
			ida := f.login("ida")
			unit := ida.message("tide", "high").Unit
			w := new(work.Unit)
			for b.Loop() {
				p := topic.Publication{Message: &qos.Message{Unit: unit}, From: ida.subscriber}
				if err := f.topics.Publish(w, &p); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
