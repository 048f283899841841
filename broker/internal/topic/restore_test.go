package topic_test

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

func replicated(c *topic.Config) { c.Storage = policy.Replicated }

func TestWhatNeedsACommit(t *testing.T) {
	for name, c := range map[string]struct {
		operation         func(*client)
		local, replicated bool
	}{
		"transient publish":      {func(c *client) { c.publish("stored", "2") }, false, false},
		"persistent publish":     {func(c *client) { c.publish("transient", "2", persistent) }, true, true},
		"settings":               {func(c *client) { c.configure("transient", withSettings()) }, false, true},
		"stored settings":        {func(c *client) { c.configure("stored", withSettings()) }, true, true},
		"work queue":             {func(c *client) { c.configure("jobs", withSettings(workQueue)) }, true, true},
		"transient subscribe":    {func(c *client) { c.subscribe("stored") }, false, true},
		"persistent subscribe":   {func(c *client) { c.subscribe("new", persistent) }, true, true},
		"repeated subscribe":     {func(c *client) { c.subscribe("stored", noMultiple) }, true, true},
		"transient unSubscribe":  {func(c *client) { c.unSubscribe("awaited") }, false, true},
		"persistent unSubscribe": {func(c *client) { c.unSubscribe("stored") }, true, true},
		"transient erase":        {func(c *client) { c.erase("transient") }, false, false},
		"stored erase":           {func(c *client) { c.erase("stored") }, true, true},
		"erase that may repeat":  {func(c *client) { c.erase("unknown") }, true, true},
		"look at a history":      {func(c *client) { c.take("stored", 1, roomy, false) }, false, false},
		"transient consume":      {func(c *client) { c.take("transient", 1, roomy, true) }, false, false},
		"persistent consume":     {func(c *client) { c.take("stored", 1, roomy, true) }, true, true},
	} {
		expect := func(want bool) func(*fixture) {
			return func(f *fixture) {
				ida := f.login("ida")
				ida.publish("transient", "1")
				ida.publish("stored", "1", persistent)
				ida.subscribe("stored", persistent)
				ida.subscribe("awaited")
				c.operation(ida)
				f.equal(f.committed, want)
			}
		}
		t.Run(name+"/local", func(t *testing.T) { run(t, expect(c.local)) })
		t.Run(name+"/replicated", func(t *testing.T) { run(t, expect(c.replicated), replicated) })
	}
}

func TestARestartKeepsOnlyWhatIsPersistent(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("<key oid='north'><sea/></key>", "1 2 3", persistent, withSettings(keeping("3")))
		ida.publish("north", "transient")
		ida.publish("wind", "transient")
		ida.publish("erased", "1", persistent)
		ida.erase("erased")

		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.history("//sea"), "2 3")
		f.equal(f.topics.Topic("north").Info().Settings.History, int64(3))
		f.equal(f.state("wind"), "gone")
		f.equal(f.state("erased"), "gone")
	})
}

func TestMessagesExpireWhileTheBrokerIsDown(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "short", persistent, "<expiration lifeTime='1000'/>")
		ida.publish("tide", "long", persistent, "<expiration lifeTime='5000'/>")
		f.restart(2*time.Second, topic.Transient{}, &ida)
		f.equal(ida.history("tide"), "long")
		enginetest.Advance(2 * time.Minute)
		f.equal(f.state("tide"), "gone")
	})
}

func TestPersistentSubscriptionsComeBackAsTheyWere(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("<key oid='north'><sea/></key>", "old", persistent)
		ida.publish("<key oid='baltic'><sea/></key>", "old", persistent)
		id := ida.subscribe("//sea", persistent, noMultiple, matching("b."))
		ida.subscribe("//sea", noMultiple, matching("a.|old"))
		ida.unSubscribe("baltic")
		ida.subscribe("transient")
		ida.unSubscribe(ida.subscribe("ended", persistent))

		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.subscriptions(), 1)
		f.equal(f.topics.HasSubscription(ida.subscriber, id), true)
		ida.publish("north", "a1 b2")
		ida.publish("baltic", "a3")
		f.equal(ida.updates.take(), "a1")
	})
}

func TestATopicThatHasEndedIsNoLongerLeftOutAfterARestart(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1", persistent)
		ida.subscribe("//key", persistent)
		ida.unSubscribe("tide")
		ida.erase("tide")
		ida.publish("tide", "2", persistent)
		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.subscribedTopics(), "tide")
	})
}

func TestATransientSubscriptionTakesTheOneThatItReplacesFromTheStore(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide", withID("__subId:ida-tides"), persistent)
		ida.subscribe("tide", withID("__subId:ida-tides"))
		f.equal(f.committed, true)
		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.subscriptions(), 0)
	})
}

func TestTheSubscriptionsOfASessionThatIsGoneLeaveTheStore(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide", persistent)
		f.restart(0, topic.Transient{})
		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.subscriptions(), 0)
	})
}

func TestARestartKeepsTopicsBeyondALoweredLimit(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1", persistent)
		ida.publish("wind", "2", persistent)
		f.config.MaxTopics = 1
		f.restart(0, topic.Transient{}, &ida)
		f.equal(ida.get("//key"), "1 2")
		f.refused(qos.ErrOverflow, ida.tryPublish("rain", "3"))
	})
}

// handOver passes what is transient through the store to a new registry.
func (f *fixture) handOver(lasting ...**client) {
	w := handover.NewWriter(f.config.Store)
	f.topics.HandOver(w)
	f.check(w.Close(f.config.Clock.Next()))
	f.restart(0, topic.TransientOf(enginetest.Must(handover.Read(f.config.Store))), lasting...)
}

func TestAHandOverPutsWhatIsTransientInItsPlace(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("first", "1")
		ida.publish("second", "2", persistent)
		ida.publish("second", "3")
		ida.publish("second", "4", persistent)
		ida.publish("third", "5")
		ida.subscribe("awaited")

		f.handOver(&ida)
		f.equal(ida.history("//key"), "1 2 3 4 5")
		f.equal(f.state("awaited"), "UNCONFIGURED")
	}, replicated)
}

func TestAHandOverMarksAJobInProgressAsARepeat(t *testing.T) {
	run(t, func(f *fixture) {
		f.boss().publish("jobs", "1 2")
		f.equal(f.worker("ida").updates.take(), "1")
		f.handOver()
		f.equal(f.worker("bob").updates.take(), "1*")
		f.equal(f.worker("eve").updates.take(), "2")
	}, replicated)
}
