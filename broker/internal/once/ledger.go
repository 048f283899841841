// Package once remembers what calls have done, so that a call which is sent again takes effect once.
//
// The result of a call that changes the store enters the store with that change, so
// the next leader finds it too. Any other result is only in the leader's memory.
package once

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/persistence"
)

const (
	// Retention is for how long a leader remembers a call, its predecessors' too.
	Retention = 90 * time.Second
	// sweepInterval is how often it forgets some.
	sweepInterval = 10 * time.Second
	// longestRetention ends the results that no leader has lasted long enough to forget.
	longestRetention = 10 * time.Minute
)

// Config is what a ledger works with.
type Config struct {
	Store *persistence.Store
	Clock *clock.Clock
	// Window is how far behind a client's latest call one can be whose answer it has missed.
	Window time.Duration
	// LastStored is as [persistence.Counters.LastCall].
	LastStored int64
}

// Ledger has the recent calls of all clients. Its methods are safe for concurrent use.
type Ledger struct {
	config Config

	mu     sync.Mutex
	trails map[int64]*trail
	// running has the calls between their beginning and their end, which ended signals.
	running map[name]struct{}
	ended   sync.Cond
	// lastStored is the clock's id of the latest stored result.
	lastStored int64
}

// name tells a call from all others. Its scope is the id of a session, or 0 for a login.
type name struct {
	scope int64
	id    string
}

// New returns a ledger that knows what the store has.
func New(config Config) *Ledger {
	l := &Ledger{
		config: config, lastStored: config.LastStored,
		trails: make(map[int64]*trail), running: make(map[name]struct{}),
	}
	l.ended.L = &l.mu
	return l
}

// Run forgets old calls, until ctx ends.
func (l *Ledger) Run(ctx context.Context) {
	// The clock's ids tell no time, so each sweep marks where they stand.
	marks := []int64{l.config.Clock.Next()}
	var forgotten int64
	ticks := time.Tick(sweepInterval)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		marks = append(marks, l.config.Clock.Next())
		before := time.Now().Add(-longestRetention).UnixNano()
		if len(marks) > int(Retention/sweepInterval) {
			before = max(before, marks[0])
			marks = slices.Delete(marks, 0, 1)
		}
		if lastStored := l.dropIdleTrails(); lastStored > forgotten {
			l.config.Store.DeleteCalls(before)
			forgotten = before
		}
	}
}

func (l *Ledger) dropIdleTrails() (lastStored int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for scope, t := range l.trails {
		if time.Since(t.newest) > Retention {
			delete(l.trails, scope)
		}
	}
	return l.lastStored
}
