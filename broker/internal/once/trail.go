package once

import (
	"time"

	"github.com/gammazero/deque"
)

const (
	// maxTrailBytes bounds the results that are in memory for one session, of first sendings and of repeats each.
	maxTrailBytes = 4 << 20
	// outcomeBytes is roughly the memory of an outcome without its result.
	outcomeBytes = 256
)

// trail has the latest results of one session in memory. A client can only have
// missed the answers to its latest calls, so each new one pushes the old ones out.
type trail struct {
	byID map[string]*outcome
	// ofRepeats stay for all of the [Retention], since a node that was suspended may bring the first sending late.
	ofFirsts, ofRepeats outcomes
	newest              time.Time
	// lastDropped is the clock's id of the latest stored result that has left the
	// trail, and lastCommitted of the latest such that the store is known to show.
	lastDropped, lastCommitted int64
}

// outcomes are in the order of their age.
type outcomes struct {
	byAge deque.Deque[*outcome]
	bytes int
}

// outcome is what one call has done.
type outcome struct {
	id     string
	result any
	bytes  int
	made   time.Time
	// stored is the clock's id under which the store has it too, or 0.
	stored int64
	// isOfRepeat is set if a repeat has done it, so that the first sending may yet arrive.
	isOfRepeat bool
}

func newTrail() *trail { return &trail{byID: make(map[string]*outcome)} }

func (t *trail) add(o *outcome, window time.Duration) {
	list := &t.ofFirsts
	if o.isOfRepeat {
		list = &t.ofRepeats
	}
	t.byID[o.id] = o
	list.byAge.PushBack(o)
	list.bytes += o.bytes + outcomeBytes
	t.newest = o.made
	t.shorten(&t.ofFirsts, window)
	t.shorten(&t.ofRepeats, Retention)
}

func (t *trail) shorten(list *outcomes, window time.Duration) {
	for list.byAge.Len() > 0 {
		isOld := t.newest.Sub(list.byAge.Front().made) > window
		if !isOld && list.bytes <= maxTrailBytes {
			return
		}
		t.dropOldest(list)
	}
}

func (t *trail) dropOldest(list *outcomes) {
	oldest := list.byAge.PopFront()
	list.bytes -= oldest.bytes + outcomeBytes
	t.lastDropped = max(t.lastDropped, oldest.stored)
	if t.byID[oldest.id] == oldest {
		delete(t.byID, oldest.id)
	}
}
