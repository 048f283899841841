package server

import (
	"context"
	"errors"
	"log/slog"
	"net"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/protocol"
)

// node is the backend of a node of a cluster. It gives the cluster a stack for each term, and each protocol a relay.
type node struct {
	*cluster.Node
	config *Config
	relays services
}

func openNode(c *Config) (backend, error) {
	// A fault of these must show now, not when the node first leads.
	if err := c.Broker.Check(); err != nil {
		return nil, err
	}
	if _, err := c.Callbacks.roots(); err != nil {
		return nil, err
	}
	member, err := cluster.Open(c.Cluster, c.Broker)
	if err != nil {
		return nil, err
	}
	n := &node{Node: member, config: c, relays: make(services)}
	for _, p := range c.Protocols {
		newRelay := p.Relay
		if newRelay == nil {
			newRelay = protocol.DefaultRelay
		}
		n.relays[p.Scheme] = newRelay(protocol.RelayEnv{
			Cluster: clusterView{node: n, scheme: p.Scheme},
			Node:    c.Cluster.Node,
			Channel: c.Channel,
			Log:     c.Broker.Logger,
		})
	}
	return n, nil
}

func (n *node) service(scheme string) protocol.Service { return n.relays[scheme] }

func (n *node) logger() *slog.Logger { return n.config.Broker.Logger }

func (n *node) ready() <-chan struct{} { return n.Joined() }

func (n *node) run(ctx context.Context, closeListeners func()) error {
	runErr := n.Run(ctx, n.startStack)
	// The clients go only now, since the leader must see the node go and not its clients.
	closeListeners()
	relaying, relaysHaveStopped := context.WithCancel(context.Background())
	go func() {
		defer relaysHaveStopped()
		n.relays.shutDown(cluster.LingerTime + stopGrace)
	}()
	if runErr == nil {
		n.Linger(relaying)
	}
	closeErr := n.Close() // the calls that still wait for a leader fail now
	<-relaying.Done()
	return errors.Join(runErr, closeErr)
}

func (n *node) startStack(settings broker.Config) (cluster.Stack, error) {
	st, err := startStack(n.config, settings)
	if err != nil {
		return nil, err
	}
	return st, nil
}

// clusterView is a node as one protocol sees it. It implements [protocol.Cluster].
type clusterView struct {
	node   *node
	scheme string
}

func (v clusterView) Route() (protocol.LeaderRoute, error) {
	route, err := v.node.Route()
	if err != nil {
		return protocol.LeaderRoute{}, err
	}
	return v.narrow(route), nil
}

func (v clusterView) AwaitRoute(ctx context.Context) (protocol.LeaderRoute, error) {
	route, err := v.node.AwaitRoute(ctx)
	if err != nil {
		return protocol.LeaderRoute{}, err
	}
	return v.narrow(route), nil
}

func (v clusterView) DialFor(ctx context.Context, client net.Addr) (protocol.Upstream, error) {
	conn, route, err := v.node.DialFor(ctx, v.scheme, client.String())
	if err != nil {
		return protocol.Upstream{}, err
	}
	return protocol.Upstream{Conn: conn, Leader: v.narrow(route)}, nil
}

func (v clusterView) Former() protocol.Service { return v.serviceOf(v.node.Stack()) }

func (v clusterView) Ready() error { return v.node.Ready() }

// narrow returns the part of a route that is for this protocol.
func (v clusterView) narrow(route *cluster.LeaderRoute) protocol.LeaderRoute {
	return protocol.LeaderRoute{
		Local:   v.serviceOf(route.Local),
		Lost:    route.Done(),
		Lease:   route.Lease,
		IsBrief: route.IsBrief,
		Dial: func(ctx context.Context) (net.Conn, error) {
			return route.Dial(ctx, v.scheme, v.node.config.Cluster.Node)
		},
	}
}

// serviceOf returns the protocol's service in a stack of this node, and nil for none.
func (v clusterView) serviceOf(local cluster.Stack) protocol.Service {
	if local == nil {
		return nil
	}
	return local.(*stack).services[v.scheme]
}
