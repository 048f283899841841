package cluster

import (
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// LeaderRoute is how a node reaches the leader in force. Its context ends when that leader is lost.
type LeaderRoute struct {
	context.Context
	// Local is this node's stack if it leads, and else nil.
	Local Stack
	// Lease is the leader's, and 0 if that is of a version that cannot tell a repeated call.
	Lease time.Duration
	// IsBrief is set if this node is stopping, and keeps the route only for the calls that are open.
	IsBrief bool
	// Dial opens a connection, which the leader's stack accepts with that peer as its remote address.
	Dial func(ctx context.Context, protocol, peer string) (net.Conn, error)

	// hasNotice is nil if the route is local.
	hasNotice *atomic.Bool
}

// isEnding reports whether the leader has said that it is about to go. It then only finishes what it has begun.
func (r *LeaderRoute) isEnding() bool { return r.hasNotice != nil && r.hasNotice.Load() }

// electionTime covers JetStream's longest election, and the start of the leader that follows it.
const electionTime = 15 * time.Second

var errNoLeader = qos.ErrServerDeny.Errorf(
	"the node has no leader: one is being chosen, or the node is cut off from the majority")

// Route returns the route to the leader, or an error at once if there is none.
func (n *Node) Route() (*LeaderRoute, error) { return n.routes.current() }

// AwaitRoute is [Node.Route], but after the loss of a leader it waits for as long as choosing the next can take.
func (n *Node) AwaitRoute(ctx context.Context) (*LeaderRoute, error) { return n.routes.await(ctx) }

// DialFor waits for a leader, which may be this node, and opens a connection to it on behalf of a client.
// The leader sees the client's address, followed by the name of this node if it is another.
func (n *Node) DialFor(ctx context.Context, protocol, client string) (net.Conn, *LeaderRoute, error) {
	for {
		route, err := n.AwaitRoute(ctx)
		if err != nil {
			return nil, nil, err
		}
		peer := client
		if route.Local == nil {
			peer = broker.RelayedPeer(client, n.config.Node)
		}
		if !route.isEnding() {
			conn, err := route.Dial(ctx, protocol, peer)
			if err == nil {
				return conn, route, nil
			}
		}
		select {
		case <-route.Done(): // a leader that takes no connections is about to go
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
}

// routes holds a node's latest route, and wakes those who wait for the next.
type routes struct {
	// closed ends all waits.
	closed chan struct{}

	mu     sync.Mutex
	latest *LeaderRoute
	// changed is closed when there is a new route.
	changed chan struct{}
	// lostAt is when the latest route has ended, or the node has started.
	lostAt time.Time
}

func newRoutes() *routes {
	return &routes{closed: make(chan struct{}), changed: make(chan struct{}), lostAt: time.Now()}
}

func (r *routes) set(route *LeaderRoute) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.changed)
	r.changed = make(chan struct{})
	r.latest = route
	r.lostAt = time.Time{}
	context.AfterFunc(route, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.latest == route {
			r.lostAt = time.Now()
		}
	})
}

func (r *routes) current() (*LeaderRoute, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.latest == nil || r.latest.Err() != nil {
		return nil, errNoLeader
	}
	return r.latest, nil
}

func (r *routes) await(ctx context.Context) (*LeaderRoute, error) {
	for {
		r.mu.Lock()
		route := r.latest
		changed := r.changed
		lostAt := r.lostAt
		r.mu.Unlock()
		if route != nil && route.Err() == nil {
			return route, nil
		}
		deadline := cmp.Or(lostAt, time.Now()).Add(electionTime)
		select {
		case <-changed:
			continue
		case <-ctx.Done():
		case <-r.closed:
		case <-time.After(time.Until(deadline)):
		}
		return nil, errNoLeader
	}
}

func (r *routes) close() { close(r.closed) }
