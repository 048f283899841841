package main

import (
	"context"
	"net"
	"sync"
	"time"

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

// wayWithEngine also returns the engine if the node leads.
func (m *member) wayWithEngine(ctx context.Context, patient bool) (*cluster.Way, *engine, error) {
	for {
		way, err := m.way(ctx, patient)
		if err != nil || !way.IsLocal {
			return way, nil, err
		}
		if e := m.engine.Load(); e != nil { // else the term has ended meanwhile, and so has that way
			return way, e, nil
		}
	}
}

func (m *member) Web(ctx context.Context, patient bool) (web.Way, error) {
	way, e, err := m.wayWithEngine(ctx, patient)
	if err != nil {
		return web.Way{Former: m.formerHandler()}, err
	}
	found := web.Way{Lost: way.Done(), CanRepeat: way.Lease > 0, IsBrief: m.isLingering.Load()}
	if e != nil {
		found.Local = e.Handler
	}
	return found, nil
}

// formerHandler is for a node without a leader. It returns the handler of its own last term while that hands over.
func (m *member) formerHandler() *web.Handler {
	e := m.engine.Load()
	if e == nil {
		return nil
	}
	return e.Handler
}

func (m *member) Sockets() *socket.Server {
	_, e, _ := m.wayWithEngine(context.Background(), false) // without a leader the connection waits for one
	if e == nil {
		return nil
	}
	return e.sockets
}

func (m *member) DialWeb(ctx context.Context) (net.Conn, error) {
	way, err := m.way(ctx, false)
	if err != nil {
		return nil, err
	}
	return way.Dial(ctx, relayedHTTP, m.settings.Cluster.Node)
}

func (m *member) DialSocket(ctx context.Context, peer string) (socket.Upstream, error) {
	for {
		way, err := m.way(ctx, true)
		if err != nil {
			return socket.Upstream{}, err
		}
		named := peer
		if !way.IsLocal {
			named = broker.RelayedPeer(peer, m.settings.Cluster.Node)
		}
		if !way.IsEnding() {
			conn, err := way.Dial(ctx, relayedSocket, named)
			if err == nil {
				return socket.Upstream{Conn: conn, Lost: way.Done(), Lease: way.Lease}, nil
			}
		}
		select {
		case <-way.Done(): // a leader that takes no connections is about to go
		case <-ctx.Done():
			return socket.Upstream{}, ctx.Err()
		}
	}
}

// lingerTime bounds the wait of a stopping node for the answers to its clients' last calls.
const lingerTime = 2 * time.Second

// finishCalls is for a node that has stopped following and leading. It takes no more
// HTTP requests, and passes those that are open to the leader, who may be its successor.
func (m *member) finishCalls() {
	m.isLingering.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), lingerTime)
	var lingering sync.WaitGroup
	lingering.Go(func() { m.node.Linger(ctx) })
	_ = m.port.Shutdown(ctx) // calls that wait for longer fail
	cancel()
	lingering.Wait()
}
