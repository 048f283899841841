package topic_test

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

func TestAMessageLeavesTheHistoryWhenItExpires(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "long", "<expiration lifeTime='2000'/>")
		ida.publish("tide", "short", "<expiration lifeTime='1000'/>")
		ida.publish("tide", "never", volatile)
		enginetest.Advance(999 * time.Millisecond)
		f.equal(ida.history("tide"), "long short")
		enginetest.Advance(2 * time.Millisecond)
		f.equal(ida.history("tide"), "long")
	})
}

func TestOnlyForceDestroyExpiresAQueuedUpdate(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.queue.SetActive(false)
		ida.publish("tide", "initial", "<expiration lifeTime='1000' forceDestroy='true'/>")
		ida.subscribe("tide")
		ida.publish("tide", "live", "<expiration lifeTime='1000' forceDestroy='true'/>")
		ida.publish("tide", "stays", "<expiration lifeTime='1000'/>")
		enginetest.Advance(2 * time.Second)
		ida.queue.SetActive(true)
		f.equal(ida.updates.take(), "stays")
	})
}

func TestATopicEndsByItselfAfterItsLastMessageAndItsDestroyDelay(t *testing.T) {
	run(t, func(f *fixture) {
		f.login("ida").publish("tide", "1", "<expiration lifeTime='1000'/><topic destroyDelay='5000'/>")
		f.equal(f.state("tide"), "ALIVE")
		enginetest.Advance(5900 * time.Millisecond)
		f.equal(f.state("tide"), "UNREFERENCED")
		enginetest.Advance(200 * time.Millisecond)
		f.equal(f.state("tide"), "gone")
		f.equal(f.events.take(), "alive:tide dead:tide")
	})
}

func TestEachPublishStartsTheDestroyDelayAnew(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1", volatile, "<topic destroyDelay='5000'/>")
		enginetest.Advance(4 * time.Second)
		ida.publish("tide", "2", volatile)
		enginetest.Advance(4 * time.Second)
		f.equal(f.state("tide"), "UNREFERENCED")
		enginetest.Advance(time.Second)
		f.equal(f.state("tide"), "gone")
	})
}

func TestADestroyDelayMayBeZeroOrForEver(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("brief", "1", volatile, "<topic destroyDelay='0'/>")
		ida.publish("lasting", "1", volatile, "<topic destroyDelay='-1'/>")
		f.equal(f.state("brief"), "gone")
		enginetest.Advance(1000 * time.Hour)
		f.equal(f.state("lasting"), "UNREFERENCED")
	})
}

func TestExactSubscriptionsAndQueuedUpdatesKeepATopicButXPathDoesNot(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("exact")
		ida.subscribe("//key")
		ida.publish("exact", "1", volatile)
		ida.publish("xpath", "2", volatile)
		f.equal(ida.updates.take(), "1 1 2")
		ida.queue.SetActive(false)
		ida.publish("queued", "3", volatile)

		enginetest.Advance(time.Hour)
		f.equal(f.state("exact"), "ALIVE")
		f.equal(f.state("xpath"), "gone")
		f.equal(f.state("queued"), "ALIVE")

		ida.queue.SetActive(true)
		ida.unSubscribe("exact")
		enginetest.Advance(time.Minute)
		f.equal(f.state("exact"), "gone")
		f.equal(f.state("queued"), "gone")
	})
}

func TestAnUnconfiguredTopicGoesWithItsLastSubscription(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide")
		f.equal(f.state("tide"), "UNCONFIGURED")
		ida.unSubscribe("tide")
		f.equal(f.state("tide"), "gone")
		f.equal(f.events.take(), "subscribe:tide unSubscribe:tide")
	})
}

func TestTheLimitOfTopicsSparesTheBrokersOwn(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		f.refused(qos.ErrOverflow, ida.tryPublish("wind", "1"))
		f.refused(qos.ErrOverflow, errorOf(ida.trySubscribe("wind")))
		ida.erase("tide")
		ida.publish("wind", "1")
		ida.subscribe(qos.EventOID)
	}, func(c *topic.Config) { c.MaxTopics = 1 })
}

func TestEraseEndsExactSubscriptionsAndLetsXPathOnesGoOn(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1 2")
		exact := f.login("exact")
		exact.subscribe("tide", noInitial, matching("nothing"))
		xpath := f.login("xpath")
		xpath.subscribe("//key", noInitial)
		quiet := f.login("quiet")
		quiet.subscribe("tide", noInitial, "<notify>false</notify>")

		f.equal(ida.erase("tide"), topic.Erased{OIDs: []string{"tide"}, Messages: 2})
		f.equal(f.state("tide"), "gone")
		ida.publish("tide", "3")
		f.equal(exact.updates.take(), "ERASED")
		f.equal(exact.subscriptions(), 0)
		f.equal(xpath.updates.take(), "ERASED 3")
		f.equal(quiet.updates.take(), "")
	})
}

func TestAnErasedTopicShowsUntilItsUpdatesAreDelivered(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.queue.SetActive(false)
		ida.subscribe("//key")
		ida.publish("soft", "1")
		ida.publish("forced", "2")
		ida.erase("soft")
		f.check(errorOf(ida.tryErase("forced", qos.Erase{ForceDestroy: true})))
		f.equal(f.state("soft"), "SOFTERASED")
		f.equal(f.state("forced"), "gone")

		ida.queue.SetActive(true)
		f.equal(ida.updates.take(), "1 2 ERASED ERASED")
		f.equal(f.state("soft"), "gone")
	})
}

func TestTheLastUpdateOfAnErasedTopicLeavesItsSuccessorAlone(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.queue.SetActive(false)
		ida.subscribe("tide")
		ida.publish("tide", "old")
		ida.erase("tide")
		ida.publish("tide", "new")
		ida.queue.SetActive(true)
		f.equal(ida.history("tide"), "new")
	})
}

func TestErasingTheHistoryLeavesTopicAndSubscribers(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide")
		ida.publish("tide", "1 2")
		f.equal(enginetest.Must(ida.tryErase("tide", qos.Erase{HistoryOnly: true})).Messages, 2)
		ida.publish("tide", "3")
		f.equal(ida.history("tide"), "3")
		f.equal(ida.updates.take(), "1 2 3")
	})
}

func TestEraseReachesOnlyThePermittedTopics(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		ida.publish("law", "1")
		ida.setRights("!erase(law)")
		f.refused(qos.ErrNotAuthorized, errorOf(ida.tryErase("law", qos.Erase{})))
		f.equal(ida.erase("//key").OIDs, []string{"tide"})
		f.equal(f.state("law"), "ALIVE")
	})
}
