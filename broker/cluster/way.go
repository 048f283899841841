package cluster

import (
	"cmp"
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Way leads to one leader, for as long as its context lasts.
type Way struct {
	context.Context
	// IsLocal is set if this node leads.
	IsLocal bool
	// Lease is the leader's, and 0 if that is of a version that cannot tell a repeated call.
	Lease time.Duration
	// Dial opens a connection, which the leader accepts with that peer as its remote address.
	Dial func(ctx context.Context, protocol, peer string) (net.Conn, error)

	// hasNotice is nil if the way is local.
	hasNotice *atomic.Bool
}

// IsEnding reports whether the leader has said that it is about to go. It then only finishes what it has begun.
func (w *Way) IsEnding() bool { return w.hasNotice != nil && w.hasNotice.Load() }

func (n *Node) setWay(w *Way) {
	n.mu.Lock()
	defer n.mu.Unlock()
	close(n.changed)
	n.way, n.changed, n.lostAt = w, make(chan struct{}), time.Time{}
	context.AfterFunc(w, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.way == w {
			n.lostAt = time.Now()
		}
	})
}

// electionTime covers JetStream's longest election, and the start of the leader that follows it.
const electionTime = 15 * time.Second

var errNoLeader = qos.ErrServerDeny.Errorf("the node has no leader: one is being chosen, or the node is cut off from the majority")

// Way returns the way to the leader. A patient caller waits for as long after the
// loss of one as choosing the next can take.
func (n *Node) Way(ctx context.Context, patient bool) (*Way, error) {
	for {
		n.mu.Lock()
		w, changed, lostAt := n.way, n.changed, n.lostAt
		n.mu.Unlock()
		if w != nil && w.Err() == nil {
			return w, nil
		}
		if !patient {
			return nil, errNoLeader
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, errNoLeader
		case <-time.After(time.Until(cmp.Or(lostAt, time.Now()).Add(electionTime))):
			return nil, errNoLeader
		}
	}
}
