package callback

import (
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// admit counts and stores an entry that is about to wait. Place is the Stored of one that it replaces, or 0.
func (q *Queue) admit(e *Entry, place int64) {
	if q.planPurge(e.DestroyAt) {
		q.start() // to set the timer
	}
	if e.Stored == 0 && e.IsPersistent() && !e.Route.Work {
		e.Stored = place
		e.Stored = q.config.Journal.Add(*e)
	}
	e.pageOut()
	q.count(e, 1)
	q.length++
	q.bytes += int64(e.Size)
	q.newest = max(q.newest, e.ID)
	if e.Route.Unbounded {
		q.unbounded++
	} else {
		q.bounded.add(e, 1)
	}
}

func (q *Queue) add(e Entry) {
	lane, conflates := q.lane(e.Priority), q.conflates(&e)
	if q.admit(&e, 0); conflates {
		e = q.seat(e)
	} else if len(q.slots) > 0 {
		delete(q.slots, e.feed()) // or a later one would overtake it
	}
	lane.pushBack(e)
	q.announce()
	if q.closed != nil && !q.keep {
		q.spawn() // to hand it to the owner
	} else if q.deliverable() {
		q.start()
	}
}

// lane makes the lane if need be. Only a queue that is about to give it back gets a spare one.
func (q *Queue) lane(p qos.Priority) *lane {
	if q.lanes[p] == nil && q.deliverable() {
		q.lanes[p] = spareLanes.Get().(*lane)
	} else if q.lanes[p] == nil {
		q.lanes[p] = new(lane)
	}
	return q.lanes[p]
}

// releaseLanes gives the empty lanes back.
func (q *Queue) releaseLanes() {
	for p, l := range q.lanes {
		if l != nil && l.len() == 0 {
			q.lanes[p] = nil
			spareLanes.Put(l)
		}
	}
}

// count adds an entry to the figures of the lanes, or with -1 takes it out.
func (q *Queue) count(e *Entry, sign int) {
	q.waiting += sign
	if e.Route.Work {
		q.work += sign
	}
	if e.Message == nil {
		return
	}
	q.inMemory += int64(sign) * (int64(e.Size) + messageOverhead)
	if q.deliverable() {
		q.account.SetRoughly(q.config.Budget, q.inMemory)
	} else {
		q.account.Set(q.config.Budget, q.inMemory)
	}
}

// nextLane returns the lane whose front is due, or nil.
func (q *Queue) nextLane() *lane {
	for p := len(q.lanes) - 1; p >= 0; p-- {
		if q.lanes[p].len() > 0 {
			return q.lanes[p]
		}
	}
	return nil
}

func (q *Queue) oldestLane() (oldest *lane) {
	for _, lane := range q.lanes {
		if lane.len() > 0 && (oldest == nil || lane.at(0).actual().ID < oldest.at(0).actual().ID) {
			oldest = lane
		}
	}
	return oldest
}

// popInTheWayOf pops the oldest waiting entry, if its going makes room for e. Where persistent
// and transient messages have a limit each, only one of e's own kind does.
func (q *Queue) popInTheWayOf(e *Entry) (oldest Entry, found bool) {
	lane := q.oldestLane()
	if lane == nil {
		return oldest, false
	}
	exceeded := q.limits.exceeded(q.occupied(), int64(e.Size), e.IsPersistent())
	isShared := exceeded == entriesLimit || exceeded == bytesLimit
	if !isShared && lane.at(0).actual().IsPersistent() != e.IsPersistent() {
		return oldest, false
	}
	return q.pop(lane), true
}

// pop takes an entry out of its lane. It still counts until it is forgotten.
func (q *Queue) pop(lane *lane) Entry {
	e := q.unseat(lane.remove(0))
	q.count(&e, -1)
	return e
}

// putBack returns popped entries to the front of their lanes.
func (q *Queue) putBack(entries []Entry) {
	for _, e := range slices.Backward(entries) {
		lane := q.lane(e.Priority)
		takesSeat := q.conflates(&e) && q.slots[e.feed()] == nil && e.ID > q.conflatingAfter
		e.pageOut()
		q.planPurge(e.DestroyAt)
		q.count(&e, 1)
		if takesSeat {
			e = q.seat(e)
		}
		lane.pushFront(e)
	}
}

// maxExtract bounds the entries that leave a long queue in one step, and so the memory for them.
const maxExtract = 8192

// extract pops up to limit waiting entries that match, in the order of delivery.
// It goes through a whole lane only if the front of that does not have enough.
func (q *Queue) extract(limit int, match func(*Entry) bool) (found []Entry) {
	for _, lane := range slices.Backward(q.lanes[:]) {
		for len(found) < limit && lane.len() > 0 && match(lane.at(0).actual()) {
			found = append(found, q.pop(lane))
		}
		if len(found) == limit {
			return found
		}
		for range lane.len() {
			if len(found) < limit && match(lane.at(0).actual()) {
				found = append(found, q.pop(lane))
			} else {
				lane.pushBack(lane.remove(0))
			}
		}
	}
	return found
}

// forget takes a popped entry out of the figures and the journal.
func (q *Queue) forget(e *Entry) {
	q.length--
	q.bytes -= int64(e.Size)
	if e.Route.Unbounded {
		q.unbounded--
	} else {
		q.bounded.add(e, -1)
	}
	if e.Stored != 0 {
		q.config.Journal.Remove(*e)
	}
	if !e.IsPersistent() && q.waiting > 0 {
		q.config.Memory.NoteProgress()
	}
}

// settle ends popped entries for good. The caller holds no lock.
func (q *Queue) settle(entries []Entry, fate Fate) {
	q.mu.Lock()
	for i := range entries {
		q.forget(&entries[i])
	}
	q.mu.Unlock()
	Settle(entries, fate)
}

// Settle tells the sources of entries that have left their queue.
func Settle(entries []Entry, fate Fate) {
	for len(entries) > 0 {
		route, n := entries[0].Route, 1
		for n < len(entries) && entries[n].Route == route {
			n++
		}
		if route.Source != nil {
			route.Source.Settled(entries[:n], fate)
		}
		entries = entries[n:]
	}
}
