package lifetime

import (
	"container/heap"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Roster lists sessions by their last activity. Its methods are safe for concurrent use.
type Roster[S comparable] struct {
	born    time.Time
	expired func(S)
	// length is that of seats, for those who do not take the lock.
	length atomic.Int64

	mu    sync.Mutex
	seats seats[S]
	// overdue has those whose timer has fired, while their owner has not acted yet.
	overdue map[S]struct{}
}

// NewRoster returns an empty roster that reports lives which have run out. The
// owner asks [Life.Expired] again under its own lock, since a refresh may have come first.
func NewRoster[S comparable](expired func(S)) *Roster[S] {
	return &Roster[S]{born: time.Now(), expired: expired, overdue: make(map[S]struct{})}
}

// Now returns the time on the roster's clock, which does not follow changes of the system's.
func (r *Roster[S]) Now() time.Duration { return time.Since(r.born) }

// Continue sets the clock to where an earlier run has left it. No life may be watched or in use yet.
func (r *Roster[S]) Continue(now time.Duration) { r.born = time.Now().Add(-now) }

// Add lists a session with its life, which is new and is not watched yet.
func (r *Roster[S]) Add(owner S, l *Life[S]) { r.AddActiveAt(owner, l, r.Now()) }

// AddActiveAt is Add for a session whose last activity was at some time on the roster's clock.
func (r *Roster[S]) AddActiveAt(owner S, l *Life[S], active time.Duration) {
	l.roster, l.owner = r, owner
	l.active.Store(int64(active))
	r.mu.Lock()
	defer r.mu.Unlock()
	heap.Push(&r.seats, seat[S]{owner, l, active})
	r.length.Add(1)
}

// Remove undoes Add, and ends the watch.
func (r *Roster[S]) Remove(l *Life[S]) {
	l.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	heap.Remove(&r.seats, l.index)
	r.length.Add(-1)
}

// Len returns the number of sessions.
func (r *Roster[S]) Len() int { return int(r.length.Load()) }

// All returns the sessions, in no order.
func (r *Roster[S]) All() []S {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := make([]S, len(r.seats))
	for i := range r.seats {
		all[i] = r.seats[i].owner
	}
	return all
}

func (r *Roster[S]) expire(owner S) {
	r.mu.Lock()
	r.overdue[owner] = struct{}{}
	r.mu.Unlock()
	r.expired(owner)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.overdue, owner)
}

// Overdue returns the sessions that are about to end by themselves, and so are the first to make room.
func (r *Roster[S]) Overdue() []S {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.overdue))
}

// LeastRecent returns the session that has been idle longest, or false if there is none.
func (r *Roster[S]) LeastRecent() (none S, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for now := r.Now(); len(r.seats) > 0; heap.Fix(&r.seats, 0) {
		first := &r.seats[0]
		active := first.life.lastActive(now)
		if active <= first.active {
			return first.owner, true
		}
		first.active = active
	}
	return none, false
}

// seat is a session's place in a heap. Its activity is brought up to date only when it comes first.
type seat[S comparable] struct {
	owner  S
	life   *Life[S]
	active time.Duration
}

type seats[S comparable] []seat[S]

func (s seats[S]) Len() int           { return len(s) }
func (s seats[S]) Less(i, j int) bool { return s[i].active < s[j].active }

func (s seats[S]) Swap(i, j int) {
	s[i], s[j] = s[j], s[i]
	s[i].life.index, s[j].life.index = i, j
}

func (s *seats[S]) Push(added any) {
	added.(seat[S]).life.index = len(*s)
	*s = append(*s, added.(seat[S]))
}

func (s *seats[S]) Pop() any {
	*s = slices.Delete(*s, len(*s)-1, len(*s))
	return nil
}
