package main

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/web"
)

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
	// isLingering is set once the node only finishes the calls that are open.
	isLingering atomic.Bool
	// closing counts the engines whose connections are still closing.
	closing sync.WaitGroup

	// mu keeps a reload from falling between the reading of the policy and the setting of the engine.
	mu     sync.Mutex
	policy auth.Policy
	// digests lets the other nodes compare their settings with this one's.
	digests *digests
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
	if _, err := callbackRoots(p.settings.Callbacks); err != nil {
		return nil, err
	}
	m := &member{process: p, policy: p.settings.Broker.Auth.Policy}
	if m.node, err = cluster.Open(c, p.log); err != nil {
		return nil, err
	}
	m.digests = newDigests(p.settings, m.node.ShareSettings)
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
	}
	m.policy = policy
	m.digests.setPolicy(policy)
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
	waiting.Go(func() { m.digests.watchPasswords(m.stopping) })
	err := m.node.Run(ctx, m.lead)
	m.sockets.Stop() // only now, since the leader must see the node go and not its clients
	if err == nil {
		m.finishCalls()
	}
	m.stop()
	m.closing.Wait()
	waiting.Wait()
	return errors.Join(err, m.node.Close())
}

// openEngineFor starts the broker of a term, with the latest policy.
func (m *member) openEngineFor(term *cluster.Term) (*engine, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.settings.Broker
	c.Auth.Policy = m.policy
	c.Cluster = &broker.Cluster{
		Store: term.Store, Predecessor: term.Predecessor, Members: members{term},
		Lease: m.settings.Cluster.Lease, LeaseInForce: term.Lease, TakeoverTimeout: m.settings.TakeoverTimeout,
	}
	e, err := m.openEngine(c)
	m.engine.Store(e)
	return e, err
}

// Ready returns why the node should get no clients, and why no other should be stopped, or nil.
func (m *member) Ready() error { return m.node.Ready() }
