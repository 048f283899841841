package client

import (
	"context"
	"time"
)

const (
	// beatsPerLease derives the heartbeat from a cluster's lease.
	beatsPerLease = 4
	// silentBeats is how many beats without a word from the broker make a broken connection.
	silentBeats = 3
)

// Lease returns the silence after which the session's cluster gives a node up. It is 0 for a single broker.
// Work under a [Lock] that is lost with its node must stop within a quarter of it.
func (s *Session) Lease() time.Duration { return time.Duration(s.lease.Load()) }

// heartbeat returns the program's own, or else the one that suits the cluster.
func (s *Session) heartbeat() time.Duration {
	lease := s.Lease()
	if lease == 0 || s.config.hasOwnHeartbeat {
		return s.config.heartbeat
	}
	return min(lease/beatsPerLease, s.config.heartbeat)
}

// silence is how long a node may say nothing before a session that can reconnect leaves it.
func (s *Session) silence() time.Duration { return silentBeats * s.heartbeat() }

// hear notes a sign of life from the broker, for the watchdog of the locks.
func (s *Session) hear() {
	if !s.hasHeard.Load() {
		s.hasHeard.Store(true)
	}
}

// refreshInterval is short enough for the heartbeat and for the session's timeout.
func (s *Session) refreshInterval() time.Duration {
	if timeout := s.granted.Timeout; timeout > 0 {
		return min(s.heartbeat(), timeout/3)
	}
	return s.heartbeat()
}

// beat refreshes the session, which updates alone do not, and keeps the connection from falling silent.
// It asks for the interval again when the state changes, since a later login may bring another lease.
func (s *Session) beat(ctx context.Context, interval func() time.Duration) {
	last := time.Now()
	for {
		_, changed := s.status.watch()
		select {
		case <-time.After(interval() - time.Since(last)):
			last = time.Now()
			_ = s.refresh(ctx) // a broken connection shows where it is read
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
