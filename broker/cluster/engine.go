package cluster

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
)

// Engine is a broker with its protocols. The leader runs one for each term.
type Engine interface {
	Broker() *broker.Broker
	// Accept takes a relayed connection, and returns without serving it.
	Accept(protocol string, conn net.Conn)
	// Reload is [broker.Broker.Reload], with whatever the protocols read again.
	Reload(auth.Policy) error
	// Visitors returns what the protocols give to [broker.Broker.HandOver].
	Visitors() []broker.Visitor
	// HandOver follows that of the broker. It tells the clients to go on at the next leader, until ctx ends.
	HandOver(ctx context.Context)
	// CloseConnections follows the close of the broker.
	CloseConnections()
}

// StartEngine opens a broker with these settings, and starts its protocols.
type StartEngine func(broker.Config) (Engine, error)

const (
	// warningGrace is how long a leader that has lost its lease tries to tell its lock holders.
	warningGrace = 500 * time.Millisecond
	// handOverGrace is how long one that hands over waits for its clients to learn of that.
	handOverGrace = 200 * time.Millisecond
)

// engines holds the engine of a node's present term, and the settings for that of the next.
type engines struct {
	// current is set before the node's route becomes a local one.
	current atomic.Pointer[Engine]
	// closing counts the engines whose connections are still closing.
	closing sync.WaitGroup

	// mu keeps a reload from falling between the reading of config and the setting of current.
	mu     sync.Mutex
	config broker.Config
}

// Engine returns the node's engine, or nil. A node still has one while it hands over, when it has no route.
func (n *Node) Engine() Engine {
	engine := n.engines.current.Load()
	if engine == nil {
		return nil
	}
	return *engine
}

// Reload puts a policy in force, at once if the node leads, and for its later terms. If it fails, nothing changes.
func (n *Node) Reload(policy auth.Policy) error {
	n.engines.mu.Lock()
	defer n.engines.mu.Unlock()
	if engine := n.Engine(); engine != nil {
		if err := engine.Reload(policy); err != nil {
			return err
		}
	}
	n.engines.config.Auth.Policy = policy
	n.digests.setPolicy(policy)
	return nil
}

// runEngine serves clients until the term ends, and closes the store.
func (t *term) runEngine(start StartEngine) error {
	engines := &t.node.engines
	engine, err := t.startEngine(start)
	if err != nil {
		return err
	}
	defer engines.current.Store(nil)
	disconnectNodes, err := t.acceptNodes(engine)
	if err == nil {
		<-t.Done()
		t.stepDown(engine)
		// Nodes go before clients, so that the followers see the leader go and keep their clients.
		disconnectNodes()
	}
	_ = engine.Broker().Close() // the term knows of a failing store
	// The successor need not wait for clients that are slow to close.
	engines.closing.Go(engine.CloseConnections)
	return err
}

func (t *term) startEngine(start StartEngine) (Engine, error) {
	n := t.node
	n.engines.mu.Lock()
	defer n.engines.mu.Unlock()
	config := n.engines.config
	config.Cluster = &broker.Cluster{
		Store:           t.store,
		Predecessor:     t.predecessor,
		Members:         memberList{t},
		Lease:           n.config.Lease,
		LeaseInForce:    t.leaseInForce,
		TakeoverTimeout: n.config.TakeoverTimeout,
	}
	engine, err := start(config)
	if err != nil {
		return nil, err
	}
	n.engines.current.Store(&engine)
	return engine, nil
}

// stepDown closes the broker of a term that has ended. It hands over if it can still write to the log.
func (t *term) stepDown(engine Engine) {
	b := engine.Broker()
	if t.lease.Err() != nil {
		ctx, cancel := context.WithTimeout(context.Background(), warningGrace)
		defer cancel()
		b.WarnLockHolders(ctx)
		_ = b.Close() // the term knows of a failing store
		return
	}
	if err := b.HandOver(engine.Visitors); err != nil {
		t.node.log.Warn("the hand-over has failed; transient messages may be lost", "error", err)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), handOverGrace)
	defer cancel()
	engine.HandOver(ctx)
	t.node.log.Info("the node has handed over")
}
