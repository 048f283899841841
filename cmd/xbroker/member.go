package main

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/web"
)

// The protocols of relayed connections.
const relayedHTTP, relayedSocket = "http", "socket"

// warningGrace is how long a leader that steps down tries to tell its lock holders.
const warningGrace = 500 * time.Millisecond

// member is the backend of a node of a cluster. It has an engine while it leads, and relays otherwise.
type member struct {
	*process
	*web.Relay
	node    *cluster.Node
	sockets *socket.Relay
	// engine is set before the way to the leader becomes a local one.
	engine atomic.Pointer[engine]
	// stopping ends the waits for a leader.
	stopping context.Context
	stop     context.CancelFunc

	// mu keeps a reload from falling between the reading of the policy and the setting of the engine.
	mu     sync.Mutex
	policy auth.Policy
}

func (p *process) openMember() (_ *member, err error) {
	c := p.settings.Cluster
	if c.TLS, err = clusterTLS(p.settings.ClusterStores); err != nil {
		return nil, err
	}
	// A fault of these must show now, not when the node first leads.
	if err := p.settings.Broker.Check(); err != nil {
		return nil, err
	}
	m := &member{process: p, policy: p.settings.Broker.Auth.Policy}
	if m.node, err = cluster.Open(c, p.log); err != nil {
		return nil, err
	}
	m.stopping, m.stop = context.WithCancel(context.Background())
	m.Relay = web.NewRelay(m, p.settings.Web, c.Node, p.log)
	m.sockets = &socket.Relay{Leader: m, Config: p.settings.SocketProtocol, Node: c.Node, Log: p.log}
	return m, nil
}

func (m *member) serveSockets(listener net.Listener) error { return m.sockets.Serve(listener) }

func (m *member) reload(policy auth.Policy) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.engine.Load(); e != nil {
		if err := e.reload(policy); err != nil {
			return err
		}
	} else {
		m.log.Warn("a follower's roles and passwords apply only once it leads; send SIGHUP to every node")
	}
	m.policy = policy
	return nil
}

func (m *member) run(ctx context.Context, ready func()) error {
	var waiting sync.WaitGroup
	waiting.Go(func() {
		select {
		case <-m.node.Joined():
			ready()
		case <-m.stopping.Done():
		}
	})
	err := m.node.Run(ctx, m.lead)
	m.stop()
	m.sockets.Stop() // only now, since the leader must see the node go and not its clients
	waiting.Wait()
	return errors.Join(err, m.node.Close())
}

func (m *member) lead(term *cluster.Term) error {
	m.mu.Lock()
	c := m.settings.Broker
	c.Auth.Policy = m.policy
	c.Cluster = &broker.Cluster{Store: term.Store, Predecessor: term.Predecessor, Lease: m.settings.Cluster.Lease, TakeoverTimeout: m.settings.TakeoverTimeout}
	e, err := m.openEngine(c)
	m.engine.Store(e)
	if m.mu.Unlock(); err != nil {
		return err
	}
	defer m.engine.Store(nil)
	h := host{e.broker, e.sockets, &handover{conns: make(chan net.Conn), closed: make(chan struct{})}}
	relayed := m.newHTTPServer(e.Relayed())
	var serving sync.WaitGroup
	serving.Go(func() { _ = relayed.Serve(h.requests) }) // until it is stopped below
	stopLinks, err := term.Serve(h)
	if err == nil {
		<-term.Done()
		ctx, cancel := context.WithTimeout(context.Background(), warningGrace)
		e.broker.WarnLockHolders(ctx)
		cancel()
	}
	// The links go before the connections, so that other nodes see the leader go and keep their clients.
	if _ = e.broker.Close(); stopLinks != nil { // the term knows of a failing store
		stopLinks()
	}
	e.closeConnections()
	stopHTTP(relayed)
	serving.Wait()
	return err
}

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
