package topic_test

import (
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

func TestTheOldestMessageMakesRoomInAFullHistory(t *testing.T) {
	for name, option := range map[string]string{"transient": "", "persistent": persistent} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				ida := f.login("ida")
				ida.publish("tide", "1 2 3 4", withSettings(keeping("3")), option)
				f.equal(ida.history("tide"), "2 3 4")

				ida.configure("tide", withSettings(keeping("1")))
				f.equal(ida.history("tide"), "4")
				f.equal(f.dead.take(), "")
			})
		})
	}
}

func TestOnlyTheFirstOrAnAdministrativePublishSetsTheSettings(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1", withSettings(keeping("0")))
		ida.publish("tide", "2", withSettings(keeping("5")))
		f.equal(ida.history("tide"), "")

		ida.configure("tide", withSettings(keeping("5")))
		ida.publish("tide", "3")
		f.equal(ida.history("tide"), "3")
	})
}

func TestSettingsThatCouldRemoveMessagesNeedTheRightToErase(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.setRights("!erase")
		ida.publish("tide", "1 2")
		ida.publish("law", "1", "<topic readonly='true'/>")

		f.refused(qos.ErrNotAuthorized, ida.tryPublish("tide", "", administrative, withSettings(keeping("1"))))
		f.refused(qos.ErrNotAuthorized, ida.tryPublish("tide", "", administrative, withSettings(workQueue)))
		f.refused(qos.ErrNotAuthorized, ida.tryPublish("law", "", administrative, withSettings()))
		ida.configure("tide", withSettings(keeping("20")))
		f.equal(ida.history("tide"), "1 2")
	})
}

func TestAReadonlyTopicRefusesWhileItHasAMessage(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("law", "1", "<topic readonly='true'/><expiration lifeTime='1000'/>")
		f.refused(qos.ErrReadonly, ida.tryPublish("law", "2"))
		f.equal(enginetest.Must(ida.tryGet("law", roomy))[0].Readonly, true)

		enginetest.Advance(2 * time.Second)
		ida.publish("law", "3")
		f.equal(ida.history("law"), "3")
	})
}

func TestMaxMessagesCountsHistoryAndQueues(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide")
		ida.queue.SetActive(false)
		ida.publish("tide", "1 2", withSettings(keeping("1"), "<persistence maxEntries='2'/>"))
		f.refused(qos.ErrOverflowEntries, ida.tryPublish("tide", "3"))

		ida.queue.SetActive(true)
		f.equal(ida.updates.take(), "1 2")
		ida.publish("tide", "4")
	})
}

func TestAMessageMayReplaceTheOldestAtMaxMessages(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1 2 3", withSettings(keeping("2"), "<persistence maxEntries='2'/>"))
		f.equal(ida.history("tide"), "2 3")
	})
}

func TestAllHistoriesShareOneBudget(t *testing.T) {
	large := strings.Repeat("x", 1000)
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", large, withSettings(keeping("1")))
		f.refused(qos.ErrOverflowBytes, ida.tryPublish("wind", large))
		ida.publish("wind", large, volatile)
		ida.publish("tide", large, withSettings(keeping("1"))) // which replaces one that is no smaller

		ida.erase("tide")
		ida.publish("wind", large)
	}, func(c *topic.Config) { c.Histories.Limit = 1800 })
}

func TestAGrowingHistoryMakesEventsIfTheyAreWanted(t *testing.T) {
	run(t, func(f *fixture) {
		f.login("ida").publish("tide", "1 2 3", withSettings(keeping("2")))
		f.equal(f.events.take(), "alive:tide grown:tide grown:tide")
	}, func(c *topic.Config) { c.WatchHistory = true })
}

func TestGetChoosesEntriesFirstAndFiltersAfterwards(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "a1 a2 b3")
		f.equal(ida.get("tide"), "b3")
		f.equal(ida.get("tide", "<history numEntries='2'/>"), "b3 a2")
		f.equal(ida.get("tide", "<history numEntries='2' newestFirst='false'/>"), "a2 b3")
		f.equal(ida.get("tide", "<history numEntries='2'/>", matching("a.")), "a2")
		f.equal(ida.get("unknown"), "")
	})
}

func TestGetReadsALongStoredHistoryInPagesWithinItsLimit(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		padding := strings.Repeat(".", 600<<10)
		for _, content := range []string{"1", "2", "3"} {
			ida.publish("film", content+padding, persistent)
		}
		f.equal(strings.ReplaceAll(ida.history("film"), padding, ""), "1 2 3")

		oneMessage := topic.ResultLimit{Bytes: 1 << 20}
		f.refused(qos.ErrOverflowBytes, errorOf(ida.tryGet("film", oneMessage, wholeHistory)))
		f.equal(len(enginetest.Must(ida.tryGet("film", oneMessage, wholeHistory, "<content>false</content>"))), 3)

		littleMemory := topic.ResultLimit{Bytes: roomy.Bytes, Memory: 1}
		f.refused(qos.ErrOverflowBytes, errorOf(ida.tryGet("film", littleMemory, wholeHistory)))
		f.equal(len(enginetest.Must(ida.tryGet("film", littleMemory))), 1)
	})
}

// take reads or consumes the newest messages of a topic.
func (c *client) take(oid string, maxEntries int64, limit topic.ResultLimit, consume bool) string {
	c.f.Helper()
	var updates []qos.Update
	c.f.check(c.f.do(func(w *work.Unit) (err error) {
		updates, err = c.f.topics.Topic(oid).Take(w, c.subscriber.Identity(), maxEntries, limit, consume)
		return err
	}))
	return contentsOf(updates)
}

func TestTakeConsumesOnlyWhatItReturns(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1 2 3 4")
		f.equal(ida.take("tide", 2, roomy, false), "4 3")
		f.equal(ida.take("tide", 2, roomy, true), "4 3")
		f.equal(ida.take("tide", 2, topic.ResultLimit{Bytes: 1}, true), "2")
		f.equal(ida.history("tide"), "1")
	})
}

func TestAwaitEndsWithTheNextMessageOrTheTopic(t *testing.T) {
	isClosed := func(c <-chan struct{}) bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		tide := f.topics.Topic("tide")
		length, arrival := tide.Await()
		f.equal(length, int64(1))
		f.equal(isClosed(arrival), false)
		ida.publish("tide", "2")
		f.equal(isClosed(arrival), true)

		_, arrival = tide.Await()
		ida.erase("tide")
		f.equal(isClosed(arrival), true)
		_, arrival = tide.Await()
		f.equal(arrival == nil, true)
	})
}
