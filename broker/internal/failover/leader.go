// Package failover is what the engine does because it is the leader of a cluster. It knows which nodes are
// there, and sees to the sessions and locks of a node that is lost. Choosing the leader is package cluster's.
package failover

import (
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Config is what a leader works with.
type Config struct {
	Node string
	// Predecessor is the node that has served before, if any.
	Predecessor string
	// LockWait returns how long the holder of a lock may take to learn that it is cut off.
	LockWait func() time.Duration
	// TakeoverTimeout is how long a session that is not persistent waits for a client who has lost its node.
	TakeoverTimeout time.Duration
	Store           *persistence.Store
	Work            *work.Runner
	Sessions        *session.Registry
	Locks           *lock.Service
}

// Leader follows the nodes of a cluster. Its methods are safe for concurrent use.
type Leader struct {
	config Config

	mu sync.Mutex
	// nodes has the others that the broker knows of.
	nodes map[string]nodeState
}

type nodeState int

const (
	// awaited is a node that stored sessions have come through, and that has not joined this leader.
	awaited nodeState = iota
	up
	lost
)

var errNodeLost = qos.ErrAccessDenied.Errorf(
	"the connection's node has left the cluster; log in again with the session's secret")

// NewLeader returns one that knows no other node yet.
func NewLeader(config Config) *Leader {
	return &Leader{config: config, nodes: make(map[string]nodeState)}
}

// Predecessor tells how the last leader has gone, and what that means for the restored sessions.
type Predecessor struct {
	HasHandedOver bool
	// HadConnection reports whether a session's client was attached in a way that has not outlasted it.
	HadConnection func(*session.Session) bool
}

// TakeOver starts the waits for the nodes and the clients of the restored sessions. It returns
// once the store says which locks are lost, which the next leader could not tell any more.
func (l *Leader) TakeOver(p Predecessor) error {
	return l.config.Work.Do(func(w *work.Unit) error {
		w.NeedCommit()
		l.reclaim(l.grantsWhere(func(g lock.Held) bool { return l.isLostWithPredecessor(g, p) }))
		for _, s := range l.config.Sessions.All() {
			if name := s.Node(); name != l.config.Node {
				l.setState(name, awaited)
			}
		}
		isWithoutClient := func(s *session.Session) bool { return s.IsAway() || p.HadConnection(s) }
		l.config.Sessions.AwaitClients(isWithoutClient, l.config.TakeoverTimeout)
		l.config.Work.After(l.config.LockWait(), l.giveUpAwaitedNodes)
		return nil
	})
}

// isLostWithPredecessor holds for the locks of connections. It also holds for all locks of a
// failed predecessor's own clients, who may have been told that they are lost, even if it is back.
func (l *Leader) isLostWithPredecessor(g lock.Held, p Predecessor) bool {
	mayBeTold := !p.HasHandedOver && g.Owner.Node() == l.config.Predecessor
	return mayBeTold || g.Scope != qos.SessionScope
}

func (l *Leader) giveUpAwaitedNodes(*work.Unit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name, state := range l.nodes {
		if state == awaited {
			l.reclaim(l.grantsOf(name))
		}
	}
}

func (l *Leader) setState(name string, state nodeState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.nodes[name] = state
}

// NodeJoined notes that another node relays clients.
func (l *Leader) NodeJoined(name string) { l.setState(name, up) }

// NodeLost must come before the node's connections close. Their sessions then
// wait for their clients, and lose their locks once those must know.
func (l *Leader) NodeLost(name string) {
	if l.config.Work.IsStopping() {
		return
	}
	l.config.Work.Run(func(*work.Unit) {
		l.setState(name, lost)
		l.reclaim(l.grantsOf(name))
		l.config.Sessions.DetachNode(name, errNodeLost, l.config.TakeoverTimeout)
	})
}

// Knows reports whether a node is this one, or one that it has heard of.
func (l *Leader) Knows(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, isKnown := l.nodes[name]
	return isKnown || name == l.config.Node
}

// Nodes returns those, and whether each is up.
func (l *Leader) Nodes() map[string]bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	isUp := make(map[string]bool)
	for name, state := range l.nodes {
		isUp[name] = state == up
	}
	isUp[l.config.Node] = true
	return isUp
}
