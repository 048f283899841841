package lifetime

import (
	"container/heap"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Roster lists sessions by their last activity. S identifies a session. Its methods are safe for concurrent use.
type Roster[S comparable] struct {
	// epoch is when the roster's clock showed zero.
	epoch     time.Time
	onExpired func(S)
	// length is that of byActivity, for those who do not take the lock.
	length atomic.Int64

	// mu guards the rest.
	mu         sync.Mutex
	byActivity activityHeap[S]
	// overdue has the sessions for which onExpired is running.
	overdue map[S]struct{}
}

// NewRoster returns an empty roster, which calls onExpired, under no lock, for each life that runs out.
// That should ask [Life.Expired] again under its own lock, since a refresh may have come first.
func NewRoster[S comparable](onExpired func(S)) *Roster[S] {
	return &Roster[S]{epoch: time.Now(), onExpired: onExpired, overdue: make(map[S]struct{})}
}

// Now returns the time on the roster's clock, which does not follow changes of the system's.
func (r *Roster[S]) Now() time.Duration { return time.Since(r.epoch) }

// Continue sets the clock to where an earlier broker has left it. No life may be watched or in use yet.
func (r *Roster[S]) Continue(now time.Duration) { r.epoch = time.Now().Add(-now) }

// Add lists a session with its life, which is new and is not watched yet.
func (r *Roster[S]) Add(owner S, l *Life[S]) { r.AddActiveAt(owner, l, r.Now()) }

// AddActiveAt is Add for a session whose last activity was at some time on the roster's clock.
func (r *Roster[S]) AddActiveAt(owner S, l *Life[S], active time.Duration) {
	l.roster = r
	l.owner = owner
	l.lastRefresh.Store(int64(active))
	r.mu.Lock()
	defer r.mu.Unlock()
	heap.Push(&r.byActivity, heapEntry[S]{owner: owner, life: l, knownActive: active})
	r.length.Add(1)
}

// Remove undoes Add, and ends the watch.
func (r *Roster[S]) Remove(l *Life[S]) {
	l.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	heap.Remove(&r.byActivity, l.index)
	r.length.Add(-1)
}

// Len returns the number of sessions.
func (r *Roster[S]) Len() int { return int(r.length.Load()) }

// All returns the sessions, in no order.
func (r *Roster[S]) All() []S {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := make([]S, len(r.byActivity))
	for i, entry := range r.byActivity {
		all[i] = entry.owner
	}
	return all
}

// reportExpired calls onExpired, and lists the session as overdue meanwhile.
func (r *Roster[S]) reportExpired(owner S) {
	r.mu.Lock()
	r.overdue[owner] = struct{}{}
	r.mu.Unlock()

	r.onExpired(owner)

	r.mu.Lock()
	delete(r.overdue, owner)
	r.mu.Unlock()
}

// Overdue returns the sessions that are about to end by themselves, and so are the first to make room.
func (r *Roster[S]) Overdue() []S {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.overdue))
}

// LeastRecent returns the session that has been idle longest, or false if there is none.
func (r *Roster[S]) LeastRecent() (S, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.Now()
	for len(r.byActivity) > 0 {
		first := &r.byActivity[0]
		active := first.life.lastActive(now)
		if active <= first.knownActive {
			return first.owner, true
		}
		first.knownActive = active
		heap.Fix(&r.byActivity, 0)
	}
	var none S
	return none, false
}

// activityHeap has first the session whose known activity is the oldest. It implements [heap.Interface].
type activityHeap[S comparable] []heapEntry[S]

type heapEntry[S comparable] struct {
	owner S
	life  *Life[S]
	// knownActive may lag behind the life, since a refresh takes no lock. It catches up when the entry comes first.
	knownActive time.Duration
}

func (h activityHeap[S]) Len() int           { return len(h) }
func (h activityHeap[S]) Less(i, j int) bool { return h[i].knownActive < h[j].knownActive }

func (h activityHeap[S]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].life.index = i
	h[j].life.index = j
}

func (h *activityHeap[S]) Push(added any) {
	entry := added.(heapEntry[S])
	entry.life.index = len(*h)
	*h = append(*h, entry)
}

// Pop returns nothing, since no caller needs the entry.
func (h *activityHeap[S]) Pop() any {
	*h = slices.Delete(*h, len(*h)-1, len(*h))
	return nil
}
