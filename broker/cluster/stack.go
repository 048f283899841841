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

// Stack is a broker with its protocols. The leader runs one for each term.
type Stack interface {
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

// StartStack opens a broker with these settings, and starts its protocols.
type StartStack func(broker.Config) (Stack, error)

const (
	// warningGrace is how long a leader that has lost its lease tries to tell its lock holders.
	warningGrace = 500 * time.Millisecond
	// handOverGrace is how long one that hands over waits for its clients to learn of that.
	handOverGrace = 200 * time.Millisecond
)

// stacks holds the stack of a node's present term, and the settings for that of the next.
type stacks struct {
	// current is set before the node's route becomes a local one.
	current atomic.Pointer[Stack]
	// closing counts the stacks whose connections are still closing.
	closing sync.WaitGroup

	// mu keeps a reload from falling between the reading of config and the setting of current.
	mu     sync.Mutex
	config broker.Config
}

// Stack returns the node's stack, or nil. A node still has one while it hands over, when it has no route.
func (n *Node) Stack() Stack {
	stack := n.stacks.current.Load()
	if stack == nil {
		return nil
	}
	return *stack
}

// Reload puts a policy in force, at once if the node leads, and for its later terms. If it fails, nothing changes.
func (n *Node) Reload(policy auth.Policy) error {
	n.stacks.mu.Lock()
	defer n.stacks.mu.Unlock()
	if stack := n.Stack(); stack != nil {
		if err := stack.Reload(policy); err != nil {
			return err
		}
	}
	n.stacks.config.Auth.Policy = policy
	n.digests.setPolicy(policy)
	return nil
}

// runStack serves clients until the term ends, and closes the store.
func (t *term) runStack(start StartStack) error {
	stacks := &t.node.stacks
	stack, err := t.startStack(start)
	if err != nil {
		return err
	}
	defer stacks.current.Store(nil)
	disconnectNodes, err := t.acceptNodes(stack)
	if err == nil {
		<-t.Done()
		t.stepDown(stack)
		// Nodes go before clients, so that the followers see the leader go and keep their clients.
		disconnectNodes()
	}
	_ = stack.Broker().Close() // the term knows of a failing store
	// The successor need not wait for clients that are slow to close.
	stacks.closing.Go(stack.CloseConnections)
	return err
}

func (t *term) startStack(start StartStack) (Stack, error) {
	n := t.node
	n.stacks.mu.Lock()
	defer n.stacks.mu.Unlock()
	config := n.stacks.config
	config.Cluster = &broker.Cluster{
		Store:           t.store,
		Predecessor:     t.predecessor,
		Members:         memberList{t},
		Lease:           n.config.Lease,
		LeaseInForce:    termLease{t},
		TakeoverTimeout: n.config.TakeoverTimeout,
	}
	stack, err := start(config)
	if err != nil {
		return nil, err
	}
	n.stacks.current.Store(&stack)
	return stack, nil
}

// stepDown closes the broker of a term that has ended. It hands over if it can still write to the log.
func (t *term) stepDown(stack Stack) {
	b := stack.Broker()
	if t.lease.Err() != nil {
		ctx, cancel := context.WithTimeout(context.Background(), warningGrace)
		defer cancel()
		b.WarnLockHolders(ctx)
		_ = b.Close() // the term knows of a failing store
		return
	}
	if err := b.HandOver(stack.Visitors); err != nil {
		t.node.log.Warn("the hand-over has failed; transient messages may be lost", "error", err)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), handOverGrace)
	defer cancel()
	stack.HandOver(ctx)
	t.node.log.Info("the node has handed over")
}

// termLease tells a broker the lease in force.
type termLease struct{ term *term }

func (l termLease) Lease() time.Duration { return l.term.leaseInForce() }
