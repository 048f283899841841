package main

import (
	"context"
	"net"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/web"
)

// The protocols of relayed connections.
const relayedHTTP, relayedSocket = "http", "socket"

func (m *member) way(ctx context.Context, patient bool) (*cluster.Way, error) {
	if way, err := m.node.Way(ctx, false); err == nil || !patient {
		return way, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(m.stopping, cancel)()
	return m.node.Way(ctx, true)
}

// local returns the engine if the node leads, and nil if another does.
func (m *member) local(ctx context.Context, patient bool) (*engine, error) {
	way, err := m.way(ctx, patient)
	if err != nil || !way.IsLocal {
		return nil, err
	}
	if e := m.engine.Load(); e != nil {
		return e, nil
	}
	return m.local(ctx, patient) // the term has ended meanwhile, and so has that way
}

func (m *member) Web(ctx context.Context, patient bool) (*web.Handler, error) {
	e, err := m.local(ctx, patient)
	if e == nil {
		return nil, err
	}
	return e.Handler, nil
}

func (m *member) Sockets() (*socket.Server, error) {
	e, err := m.local(context.Background(), false)
	if e == nil {
		return nil, err
	}
	return e.sockets, nil
}

func (m *member) DialWeb(ctx context.Context) (net.Conn, error) {
	way, err := m.way(ctx, false)
	if err != nil {
		return nil, err
	}
	return way.Dial(ctx, relayedHTTP, m.settings.Cluster.Node)
}

func (m *member) DialSocket(ctx context.Context, peer string) (net.Conn, <-chan struct{}, error) {
	way, err := m.way(ctx, true)
	if err != nil {
		return nil, nil, err
	}
	conn, err := way.Dial(ctx, relayedSocket, broker.RelayedPeer(peer, m.settings.Cluster.Node))
	return conn, way.Done(), err
}
