package broker_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

type fixedLease time.Duration

func (l fixedLease) Lease() time.Duration { return time.Duration(l) }

func TestANewLeaderWaitsForTheLongerLeaseOfItsPredecessor(t *testing.T) {
	const longer = 3 * lease
	for node, want := range map[string]time.Duration{"ash": longer, "cedar": 2 * longer} {
		runCluster(t, func(c *cluster) {
			must(c.tryLogin("ann/1", "", via(node))).lock("l", qos.SessionScope, 0)
			synctest.Wait()
			c.check(c.Close())
			c.config.Cluster = &broker.Cluster{
				Store:           c.replica.Lead(&c.log, c.config.Logger),
				Predecessor:     "ash",
				TakeoverTimeout: takeoverTimeout,
				Lease:           lease,
				LeaseInForce:    fixedLease(longer),
			}
			c.config.Node = "birch"
			c.open()
			began := time.Now()
			c.login("bob").lock("l", qos.SessionScope, -1)
			c.equal(time.Since(began), want)
		})
	}
}
