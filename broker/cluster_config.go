package broker

import (
	"context"
	"time"

	"github.com/xbroker/xbroker/persistence"
)

// Cluster makes a broker the leader of a cluster. It stores all sessions and
// subscriptions, so that the next leader can take them over.
type Cluster struct {
	// Store takes the place of Config.StoreFile.
	Store *persistence.Store
	// Predecessor is the node that has served before, if any.
	Predecessor string
	// Lease is how long a node may take to notice that it is cut off, and tell its clients.
	Lease time.Duration
	// LeaseInForce may be nil. It tells of a longer lease while clients may still count on that of an earlier leader.
	LeaseInForce interface{ Lease() time.Duration }
	// TakeoverTimeout is how long a session that is not persistent waits for a client who has lost its node.
	TakeoverTimeout time.Duration
	// Members may be nil. The broker then knows only the nodes that have joined it.
	Members Members
}

// lockWait is how long the holder of a lock may take to learn that it is cut off.
func (c *Cluster) lockWait() time.Duration {
	if c.LeaseInForce == nil {
		return c.Lease
	}
	return max(c.Lease, c.LeaseInForce.Lease())
}

// Members is a cluster's record of the nodes that belong to it.
type Members interface {
	// List returns all of them. It leaves Leader, Up and Sessions to the broker.
	List() []NodeStatus
	// Remove takes one that is down out of the cluster.
	Remove(ctx context.Context, name string) error
}
