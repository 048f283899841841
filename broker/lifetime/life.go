// Package lifetime times sessions out, and finds the one to evict. It serves
// the broker's sessions and those of the web, and is not part of the offered API.
package lifetime

import (
	"sync"
	"sync/atomic"
	"time"
)

// Cause is why a life has run out.
type Cause int

// The causes.
const (
	Alive Cause = iota
	Idle
	Absolute
)

// Life watches one session. A refresh is one atomic store: the timer finds out
// when it fires, and then waits for what is left.
type Life[S comparable] struct {
	roster *Roster[S]
	owner  S
	// index is the place in the roster, under its lock.
	index int
	// active is the last activity, on the roster's clock.
	active atomic.Int64
	holds  atomic.Int32

	mu       sync.Mutex
	timeout  time.Duration
	deadline time.Time
	timer    *time.Timer
}

// Refresh notes activity, and returns its time on the roster's clock.
func (l *Life[S]) Refresh() time.Duration {
	now := l.roster.Now()
	l.active.Store(int64(now))
	return now
}

// LastActive returns the time of the last activity on the roster's clock.
func (l *Life[S]) LastActive() time.Duration { return l.lastActive(l.roster.Now()) }

// Timeout returns the idle time that ends the life, which is zero or less for none.
func (l *Life[S]) Timeout() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.timeout
}

// Hold counts as activity until release is called.
func (l *Life[S]) Hold() (release func()) {
	l.holds.Add(1)
	return func() {
		l.Refresh()
		l.holds.Add(-1)
	}
}

func (l *Life[S]) lastActive(now time.Duration) time.Duration {
	if l.holds.Load() > 0 {
		return now
	}
	return min(time.Duration(l.active.Load()), now)
}

// Idle returns the time since the last activity.
func (l *Life[S]) Idle() time.Duration {
	now := l.roster.Now()
	return now - l.lastActive(now)
}

// Restart is [Life.Refresh] and [Life.Watch].
func (l *Life[S]) Restart(timeout time.Duration, deadline time.Time) {
	l.Refresh()
	l.Watch(timeout, deadline)
}

// Watch sets the idle timeout, and the end regardless of activity. A timeout
// of zero or less is none, as is the zero time.
func (l *Life[S]) Watch(timeout time.Duration, deadline time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.timer != nil {
		l.timer.Stop()
	}
	l.timeout, l.deadline = timeout, deadline
	if left, cause := l.left(); cause != Alive {
		l.timer = time.AfterFunc(left, l.check)
	}
}

// Stop ends the watch.
func (l *Life[S]) Stop() { l.Watch(0, time.Time{}) }

// Left returns the time until the life runs out, or false if it never does.
func (l *Life[S]) Left() (time.Duration, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	left, cause := l.left()
	return max(left, 0), cause != Alive
}

// left also returns what the cause will be.
func (l *Life[S]) left() (left time.Duration, cause Cause) {
	if l.timeout > 0 {
		left, cause = l.timeout-l.Idle(), Idle
	}
	if !l.deadline.IsZero() && (cause == Alive || time.Until(l.deadline) <= left) {
		left, cause = time.Until(l.deadline), Absolute
	}
	return left, cause
}

// Expired returns why the life has run out, or Alive and keeps watching.
func (l *Life[S]) Expired() Cause {
	l.mu.Lock()
	defer l.mu.Unlock()
	left, cause := l.left()
	if cause != Alive && left > 0 {
		l.timer.Reset(left)
		return Alive
	}
	return cause
}

func (l *Life[S]) check() {
	if l.Expired() != Alive {
		l.roster.expire(l.owner)
	}
}
