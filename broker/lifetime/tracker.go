package lifetime

import (
	"container/heap"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Tracker lists sessions by their last activity. S identifies a session. Its methods are safe for concurrent use.
type Tracker[S comparable] struct {
	// epoch is when the tracker's clock showed zero.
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

// NewTracker returns an empty tracker, which calls onExpired, under no lock, for each life that runs out.
// That should ask [Life.Expired] again under its own lock, since a refresh may have come first.
func NewTracker[S comparable](onExpired func(S)) *Tracker[S] {
	return &Tracker[S]{epoch: time.Now(), onExpired: onExpired, overdue: make(map[S]struct{})}
}

// Now returns the time on the tracker's clock, which does not follow changes of the system's.
func (t *Tracker[S]) Now() time.Duration { return time.Since(t.epoch) }

// Continue sets the clock to where an earlier broker has left it. No life may be watched or in use yet.
func (t *Tracker[S]) Continue(now time.Duration) { t.epoch = time.Now().Add(-now) }

// Add lists a session with its life, which is new and is not watched yet.
func (t *Tracker[S]) Add(owner S, l *Life[S]) { t.AddActiveAt(owner, l, t.Now()) }

// AddActiveAt is Add for a session whose last activity was at some time on the tracker's clock.
func (t *Tracker[S]) AddActiveAt(owner S, l *Life[S], active time.Duration) {
	l.tracker = t
	l.owner = owner
	l.lastRefresh.Store(int64(active))
	t.mu.Lock()
	defer t.mu.Unlock()
	heap.Push(&t.byActivity, heapEntry[S]{owner: owner, life: l, knownActive: active})
	t.length.Add(1)
}

// Remove undoes Add, and ends the watch.
func (t *Tracker[S]) Remove(l *Life[S]) {
	l.Stop()
	t.mu.Lock()
	defer t.mu.Unlock()
	heap.Remove(&t.byActivity, l.index)
	t.length.Add(-1)
}

// Len returns the number of sessions.
func (t *Tracker[S]) Len() int { return int(t.length.Load()) }

// All returns the sessions, in no order.
func (t *Tracker[S]) All() []S {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := make([]S, len(t.byActivity))
	for i, entry := range t.byActivity {
		all[i] = entry.owner
	}
	return all
}

// reportExpired calls onExpired, and lists the session as overdue meanwhile.
func (t *Tracker[S]) reportExpired(owner S) {
	t.mu.Lock()
	t.overdue[owner] = struct{}{}
	t.mu.Unlock()

	t.onExpired(owner)

	t.mu.Lock()
	delete(t.overdue, owner)
	t.mu.Unlock()
}

// Overdue returns the sessions that are about to end by themselves, and so are the first to make room.
func (t *Tracker[S]) Overdue() []S {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.overdue))
}

// LeastRecent returns the session that has been idle longest, or false if there is none.
func (t *Tracker[S]) LeastRecent() (S, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.Now()
	for len(t.byActivity) > 0 {
		first := &t.byActivity[0]
		active := first.life.lastActive(now)
		if active <= first.knownActive {
			return first.owner, true
		}
		first.knownActive = active
		heap.Fix(&t.byActivity, 0)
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
