package session

import (
	"sync"
	"sync/atomic"
	"time"
)

// Expiry watches for idleness. A refresh is one atomic store: the timer finds
// out when it fires, and then waits for what is left.
type Expiry struct {
	born   time.Time
	expire func()
	// active is the last activity, as time since born.
	active atomic.Int64

	mu      sync.Mutex
	timeout time.Duration
	timer   *time.Timer
}

// Init prepares a stopped expiry. The owner's expire function asks [Expiry.Expired]
// again under the owner's lock, since a reconnect may have come first.
func (e *Expiry) Init(expire func()) { e.born, e.expire = time.Now(), expire }

// Refresh notes activity.
func (e *Expiry) Refresh() { e.active.Store(int64(time.Since(e.born))) }

// Idle returns the time since the last activity.
func (e *Expiry) Idle() time.Duration { return time.Since(e.born) - time.Duration(e.active.Load()) }

// Restart refreshes, and sets the timeout. Zero or less stops the watch.
func (e *Expiry) Restart(timeout time.Duration) {
	e.Refresh()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.timer != nil {
		e.timer.Stop()
	}
	if e.timeout = timeout; timeout > 0 {
		e.timer = time.AfterFunc(timeout, e.check)
	}
}

// Expired reports whether the timeout has run out, and keeps watching if not.
func (e *Expiry) Expired() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.timeout <= 0 {
		return false
	}
	left := e.timeout - e.Idle()
	if left > 0 {
		e.timer.Reset(left)
	}
	return left <= 0
}

func (e *Expiry) check() {
	if e.Expired() {
		e.expire()
	}
}
