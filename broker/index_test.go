package broker_test

import (
	"fmt"
	"testing"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// publishBuses makes a topic for each number from first to last, with that number as its content.
func (c *client) publishBuses(first, last int) {
	for i := first; i <= last; i++ {
		c.publish(fmt.Sprintf("<key oid='bus.%d' domain='d%[1]d'><bus id='%[1]d'/></key>", i), fmt.Sprint(i))
	}
}

func TestOrdinaryQueriesTakeFewerStepsThanThereAreTopics(t *testing.T) {
	const topics = 1000
	run(t, func(w *world) {
		c := w.login("ann")
		c.publishBuses(1, topics)
		w.refused(qos.ErrInvalidQuery, errorOf(c.tryGet("//bus[@id + 1 = 6]")))

		w.equal(c.get("//bus[@id=7] | //key[@oid='bus.5']"), "5 7")
		w.equal(c.get("domain:d9"), "9")
		c.subscribe("//bus[@id='8']/..")
		c.expect("8")
		w.equal(c.erase("//key[starts-with(@oid, 'bus.99')]"), 11)
	}, func(c *broker.Config) { c.Limits.XPathSteps = topics })
}

func TestTheIndexFollowsTopicsThatComeAndGo(t *testing.T) {
	run(t, func(w *world) {
		const some = "//bus[@id=2 or @id=19 or @id=25]"
		c := w.login("ann")
		c.publishBuses(1, 20)
		w.equal(c.get(some), "2 19")
		c.publishBuses(21, 30)
		w.equal(c.get(some), "2 19 25")

		w.equal(c.erase("bus.19"), 1)
		w.equal(c.get(some), "2 25")
		// So many end that the list is swept, and the others change places.
		w.equal(c.erase("//bus[@id < 25]"), 23)
		c.publishBuses(2, 2)
		w.equal(c.get(some), "25 2")
	})
}

func TestANewTopicThatFitsAQueryTwiceArrivesOnce(t *testing.T) {
	run(t, func(w *world) {
		watcher := w.watch("bob", "//bus[@id=2] | //key[@domain='d2' or @domain='d3']")
		w.login("ann").publishBuses(1, 4)
		watcher.expect("2 3")
	})
}
