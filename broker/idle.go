package broker

import (
	"math"
	"sync/atomic"
	"time"
)

// The idle time of a stored session adds up across restarts, and downtime does not count. For that
// the store has a clock that runs only while a broker serves, and each session's last activity
// on it. The stored activity is ahead of the true one, so a busy session rarely needs
// a write, and no restart takes a session for more idle than it is.

const (
	// idleParts divides a timeout into the steps in which idle time is stored.
	idleParts = 20
	// These bound the time between two writes of the clock.
	minUptimeInterval = 100 * time.Millisecond
	maxUptimeInterval = time.Minute
)

// uptimeWriter is the state of the goroutine that stores the clock.
type uptimeWriter struct {
	// interval is 0 while no stored session has a timeout.
	interval atomic.Int64
	// sooner wakes the goroutine when the interval has become shorter.
	sooner chan struct{}
}

func uptimeIntervalFor(timeout time.Duration) time.Duration {
	return min(max(timeout/idleParts, minUptimeInterval), maxUptimeInterval)
}

// require has the clock stored often enough for a session with that timeout.
func (w *uptimeWriter) require(timeout time.Duration) {
	if timeout <= 0 {
		return
	}
	wanted := int64(uptimeIntervalFor(timeout))
	for {
		present := w.interval.Load()
		if present != 0 && present <= wanted {
			return
		}
		if w.interval.CompareAndSwap(present, wanted) {
			break
		}
	}
	select {
	case w.sooner <- struct{}{}:
	default:
	}
}

// keepUptime stores the clock until the broker closes.
func (b *Broker) keepUptime() {
	w := &b.uptime
	for {
		var due <-chan time.Time
		if interval := w.interval.Load(); interval != 0 {
			due = time.After(time.Duration(interval))
		}
		select {
		case <-b.done:
			return
		case <-w.sooner:
		case <-due:
			b.saveUptime()
		}
	}
}

// saveUptime stores the clock, after the activity of the sessions whose calls are waiting.
func (b *Broker) saveUptime() {
	now := b.roster.Now()
	var shortestTimeout time.Duration
	present := b.uptime.interval.Swap(0)
	for _, s := range b.roster.All() {
		if s.stored.Load() {
			s.saveActivity(s.life.LastActive())
			shortestTimeout = shortest(shortestTimeout, s.life.Timeout())
		}
	}
	b.uptime.require(shortestTimeout)
	if present != 0 {
		b.store.PutUptime(now)
	}
}

// saveActivity stores that the session was active at some time, unless the store has a later one.
func (s *Session) saveActivity(at time.Duration) {
	if int64(at) <= s.activeUntil.Load() || !s.stored.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if int64(at) > s.activeUntil.Load() && !s.ended.Load() {
		s.broker.store.SetActive(s.name, s.planActivity(at))
	}
}

// planActivity returns the activity to store for a session that was active at some time. The caller holds s.mu.
func (s *Session) planActivity(at time.Duration) time.Duration {
	timeout := s.settings.Timeout
	if timeout <= 0 { // a login that sets one stores the session again
		s.activeUntil.Store(math.MaxInt64)
		return at
	}
	until := at + timeout/idleParts
	s.activeUntil.Store(int64(until))
	s.broker.uptime.require(timeout)
	return until
}
