package broker

import (
	"context"
	"slices"
	"time"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

func (b *Broker) isClustered() bool { return b.config.Cluster != nil }

// stores reports whether a session with these settings is kept in the store.
func (b *Broker) stores(settings qos.Connect) bool { return settings.Persistent || b.isClustered() }

// storesLock reports whether a stored session's lock is. No connection outlasts a
// broker, but a new leader needs to know of those locks too, to tell their holders.
func (b *Broker) storesLock(scope qos.LockScope) bool {
	return scope == qos.SessionScope || b.isClustered()
}

// node is another member of the cluster.
type node struct {
	// seen is set once it has joined this leader.
	up, seen bool
}

// takeover is the sessions that have lost their clients together.
type takeover struct{ sessions []*Session }

var errNodeLost = qos.ErrAccessDenied.Errorf("the connection's node has left the cluster; log in again with the session's secret")

// takeOver returns once the store says which locks are lost, which the next leader could not tell any more.
func (b *Broker) takeOver(isHandedOver bool) error {
	if !b.isClustered() {
		return nil
	}
	b.awaitRestored(isHandedOver)
	return b.store.Commit().Wait()
}

// awaitRestored starts the waits for the nodes and clients of the restored sessions.
func (b *Broker) awaitRestored(isHandedOver bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var lost []grant
	for _, l := range b.locks.List() {
		// The clients of a predecessor that has failed may have been told that their
		// locks are lost, even if it is back. And no connection has outlasted it.
		mayBeTold := !isHandedOver && l.Owner.Node() == b.config.Cluster.Predecessor
		if mayBeTold || l.Scope != qos.SessionScope {
			lost = append(lost, l.Grant)
		}
	}
	b.reclaim(lost)

	var orphans []*Session
	for _, s := range b.roster.All() {
		if name := s.Node(); name != b.config.Node {
			b.nodes[name] = new(node)
		}
		if s.away.Load() || s.profile.Load().Get(qos.Connector) != OverXMLRPC.Connector {
			orphans = append(orphans, s)
		}
	}
	b.awaitClients(orphans)
	b.inTime(b.config.Cluster.lockWait(), func() {
		for name, n := range b.nodes {
			if !n.seen {
				b.reclaim(b.grantsOf(name))
			}
		}
	})
}

// inTime runs work under b.mu after a while, unless the broker closes first. The caller holds b.mu.
func (b *Broker) inTime(wait time.Duration, work func()) {
	b.running.Go(func() {
		select {
		case <-b.done:
		case <-time.After(wait):
			defer b.outbox.catchUp()
			b.mu.Lock()
			defer b.mu.Unlock()
			work()
		}
	})
}

// awaitClients ends the sessions whose clients do not come back, unless they are meant to wait. The caller holds b.mu.
func (b *Broker) awaitClients(sessions []*Session) {
	t := &takeover{sessions}
	for _, s := range sessions {
		s.setAway(true)
		s.takeover = t
	}
	b.inTime(b.config.Cluster.TakeoverTimeout, func() {
		for _, s := range t.sessions {
			settings := s.current()
			waits := settings.Persistent || callbackOf(settings).Retries < 0 || settings.Callback == nil && s.name.ID > 0
			if s.takeover == t && !waits {
				b.end(s, byCallback)
			}
		}
		t.sessions = nil
	})
}

func (b *Broker) grantsOf(node string) (grants []grant) {
	for _, l := range b.locks.List() {
		if l.Owner.Node() == node {
			grants = append(grants, l.Grant)
		}
	}
	return grants
}

// reclaim tells the owners that grants are lost, and gives them a lease to learn of it. The caller
// holds b.mu, and has not yet set the owners away, which would pass a connection's locks on at once.
func (b *Broker) reclaim(grants []grant) {
	for _, g := range grants {
		b.locks.MarkLost(g)
	}
	marked := b.commit(len(grants) > 0)
	b.running.Go(func() {
		if marked.Wait() == nil { // else the next leader may let the grants stand
			tellLost(grants)
			b.outbox.catchUp()
		}
	})
	b.inTime(b.config.Cluster.lockWait(), func() {
		for _, lost := range grants {
			b.locks.Revoke(lost.Owner, func(g grant) bool { return g.Sequence == lost.Sequence })
		}
	})
}

// NodeJoined notes that another node relays clients.
func (b *Broker) NodeJoined(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodes[name] = &node{up: true, seen: true}
}

// NodeLost must come before the node's connections close. Their sessions then
// wait for their clients, and lose their locks once those must know.
func (b *Broker) NodeLost(name string) {
	defer b.outbox.catchUp()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed.Load() {
		return
	}
	b.nodes[name] = &node{seen: true}
	b.reclaim(b.grantsOf(name))
	var orphans []*Session
	for _, s := range b.roster.All() {
		if s.Node() == name && s.connection != nil {
			s.sever(errNodeLost)
			orphans = append(orphans, s)
		}
	}
	b.awaitClients(orphans)
}

// disown follows a login that a leader could not store. The leader is about to close,
// and the session must wait for its successor, whatever becomes of the connection.
func (b *Broker) disown(s *Session, c Connection, cause error) {
	defer b.outbox.catchUp()
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.connection == c && !b.closed.Load() {
		s.sever(cause)
		b.awaitClients([]*Session{s})
	}
}

// sever parts a session from its connection, which is no failed callback. The caller holds b.mu.
func (s *Session) sever(cause error) {
	s.mu.Lock()
	connection, tunnelled, address := s.connection, s.tunnelled, callbackOf(s.settings)
	s.connection = nil
	s.mu.Unlock()
	if tunnelled {
		s.queue.Attach(callback.Link{}, address)
	}
	if connection != nil {
		connection.Release(s, cause)
	}
}

// WarnLockHolders is for a leader that is about to step down. It tells the clients
// of its own node that their locks are lost, and waits until they know or ctx ends.
func (b *Broker) WarnLockHolders(ctx context.Context) {
	grants := b.grantsOf(b.config.Node)
	for _, g := range grants {
		b.locks.MarkLost(g)
	}
	tellLost(grants)
	isUntold := func(g grant) bool { return g.Owner.queue.Status().Length > 0 }
	for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil && slices.ContainsFunc(grants, isUntold); {
		<-tick
	}
}
