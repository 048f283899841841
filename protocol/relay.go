package protocol

import (
	"context"
	"log/slog"
	"net"
	"time"

	"github.com/xbroker/xbroker/protocol/channel"
)

// RelayEnv is what a protocol gets to relay its clients at a node of a cluster.
type RelayEnv struct {
	Cluster Cluster
	// Node is this node's name.
	Node    string
	Channel channel.Config
	Log     *slog.Logger
}

// Cluster is how one protocol at one node reaches the leader.
type Cluster interface {
	// Route returns the leader in force, or an error at once if there is none.
	Route() (LeaderRoute, error)
	// AwaitRoute is Route, but waits for as long as an election can take.
	AwaitRoute(ctx context.Context) (LeaderRoute, error)
	// DialFor waits for a leader, which may be this node, and opens a connection to the protocol's service there.
	// That sees the client as the remote address.
	DialFor(ctx context.Context, client net.Addr) (Upstream, error)
	// Former is for a node without a route. It returns the node's own service while that hands over, or nil.
	Former() Service
	// Ready returns why the node should get no clients, or nil.
	Ready() error
}

// LeaderRoute is the leader in force.
type LeaderRoute struct {
	// Local is this node's own service if it leads, and else nil.
	Local Service
	// Lost is closed when that leader is, and before its connections fail with its loss.
	Lost <-chan struct{}
	// Lease is the cluster's, and 0 if the leader is of a version that cannot tell a repeated call.
	Lease time.Duration
	// IsBrief is set if this node is stopping, and keeps the route only for the calls that are open.
	IsBrief bool
	// Dial opens a connection that several clients can share. Its remote address is this node's name.
	Dial func(ctx context.Context) (net.Conn, error)
}

// Upstream is a client's connection to one leader.
type Upstream struct {
	net.Conn
	Leader LeaderRoute
}

// NewRelay returns a relay for lasting connections. While the node leads it gives them
// to the local service. Otherwise it runs relay for each, as [Handle] does.
func NewRelay(env RelayEnv, relay func(ctx context.Context, client net.Conn)) Service {
	return connRelay{Service: Handle(env.Log, relay), cluster: env.Cluster}
}

// DefaultRelay is the relay of a protocol that has none of its own. It uses [Copy].
func DefaultRelay(env RelayEnv) Service {
	return NewRelay(env, func(ctx context.Context, client net.Conn) { Copy(ctx, env, client, nil) })
}

type connRelay struct {
	Service
	cluster Cluster
}

func (r connRelay) Open(conn net.Conn) {
	route, err := r.cluster.Route()
	if err == nil && route.Local != nil {
		route.Local.Open(conn)
		return
	}
	r.Service.Open(conn) // without a leader the connection waits for one
}
