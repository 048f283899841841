// Package lifetime times sessions out, and finds the one to evict. It serves
// the broker's sessions and those of the web, and is not part of the offered API.
//
// Each session has a [Life], which knows its last activity and has a timer for its end. A [Tracker] lists
// the lives of many sessions, and tells their owner when one has run out.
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
	Alive    Cause = iota // it has not
	Idle                  // there was no activity for its timeout
	Absolute              // its deadline has come
)

// Life watches one session. It must be added to a [Tracker] before it is used.
//
// Activity is frequent, so it only stores its time and leaves the timer alone.
// A timer that fires too early finds that out, and waits for what is left.
type Life[S comparable] struct {
	tracker *Tracker[S]
	owner   S
	// index is the position in the tracker's heap, under the tracker's lock.
	index int
	// lastRefresh is a time on the tracker's clock.
	lastRefresh atomic.Int64
	// holds counts the calls of [Life.Hold] that are not yet released.
	holds atomic.Int32

	// mu guards the rest.
	mu       sync.Mutex
	timeout  time.Duration
	deadline time.Time
	timer    *time.Timer
}

// Refresh notes activity, and returns its time on the tracker's clock.
func (l *Life[S]) Refresh() time.Duration {
	now := l.tracker.Now()
	l.lastRefresh.Store(int64(now))
	return now
}

// Hold keeps the session active until release is called, as during a call that waits.
func (l *Life[S]) Hold() (release func()) {
	l.holds.Add(1)
	return func() {
		l.Refresh()
		l.holds.Add(-1)
	}
}

// LastActive returns the time of the last activity on the tracker's clock.
func (l *Life[S]) LastActive() time.Duration { return l.lastActive(l.tracker.Now()) }

// lastActive is LastActive as of some time, which the result never exceeds.
func (l *Life[S]) lastActive(now time.Duration) time.Duration {
	if l.holds.Load() > 0 {
		return now
	}
	return min(time.Duration(l.lastRefresh.Load()), now)
}

// Idle returns the time since the last activity.
func (l *Life[S]) Idle() time.Duration {
	now := l.tracker.Now()
	return now - l.lastActive(now)
}

// Watch sets what ends the life: an idle timeout, which counts from the last activity, and a deadline
// regardless of activity. A timeout of zero or less is none, as is the zero time.
func (l *Life[S]) Watch(timeout time.Duration, deadline time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.timer != nil {
		l.timer.Stop()
	}
	l.timeout = timeout
	l.deadline = deadline
	left, cause := l.nextEnd()
	if cause != Alive {
		l.timer = time.AfterFunc(left, l.timerFired)
	}
}

// Stop ends the watch.
func (l *Life[S]) Stop() { l.Watch(0, time.Time{}) }

// Timeout returns the idle time that ends the life, which is zero or less for none.
func (l *Life[S]) Timeout() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.timeout
}

// Left returns the time until the life runs out, or false if it never does.
func (l *Life[S]) Left() (time.Duration, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	left, cause := l.nextEnd()
	return max(left, 0), cause != Alive
}

// nextEnd returns in what time and why the life runs out if there is no more activity.
// The cause is Alive if it never does. The caller holds l.mu.
func (l *Life[S]) nextEnd() (time.Duration, Cause) {
	hasTimeout := l.timeout > 0
	hasDeadline := !l.deadline.IsZero()
	if !hasTimeout && !hasDeadline {
		return 0, Alive
	}
	if !hasTimeout {
		return time.Until(l.deadline), Absolute
	}
	untilTimeout := l.timeout - l.Idle()
	if hasDeadline && time.Until(l.deadline) <= untilTimeout {
		return time.Until(l.deadline), Absolute
	}
	return untilTimeout, Idle
}

// Expired returns why the life has run out. If it has not, it returns Alive and sets the timer for what is left.
func (l *Life[S]) Expired() Cause {
	l.mu.Lock()
	defer l.mu.Unlock()
	left, cause := l.nextEnd()
	if cause != Alive && left > 0 {
		l.timer.Reset(left)
		return Alive
	}
	return cause
}

func (l *Life[S]) timerFired() {
	if l.Expired() != Alive {
		l.tracker.reportExpired(l.owner)
	}
}
