package broker

import (
	"sync/atomic"
	"time"
)

// gate lets a leader that hands over finish the calls that it has begun, and begin no more.
type gate struct {
	inside atomic.Int64
	isShut atomic.Bool
}

// Enter precedes a protocol's work on a client's call. If it returns true, [Broker.Exit] must follow once
// the call is answered or begins to wait. Otherwise the call gets no answer, and is left to the next leader.
func (b *Broker) Enter() bool {
	if !b.isClustered() {
		return true
	}
	b.gate.inside.Add(1)
	if b.gate.isShut.Load() {
		b.gate.inside.Add(-1)
		return false
	}
	return true
}

// Exit undoes [Broker.Enter].
func (b *Broker) Exit() {
	if b.isClustered() {
		b.gate.inside.Add(-1)
	}
}

// Withholds reports whether a call's error may only mean that this leader is going. Such
// a call gets no answer, so that it is sent again to the next.
func (b *Broker) Withholds(err error) bool {
	return err != nil && b.isClustered() && b.Ready() != nil
}

// Lease returns the silence after which a cluster gives a node up, and 0 for a single broker.
func (b *Broker) Lease() time.Duration {
	if !b.isClustered() {
		return 0
	}
	return b.config.Cluster.Lease
}
