package callback

import "github.com/xbroker/xbroker/qos"

// admit counts and stores an entry that is about to wait. Place is the Stored of one that it replaces, or 0.
func (q *Queue) admit(e *Entry, place int64) {
	if q.planPurge(e.DestroyAt) {
		q.start() // to set the timer
	}
	if q.isUnjournaled(e) {
		e.Stored = place
		e.Stored = q.config.Journal.Add(*e)
	}
	if e.Stored != 0 && q.cached > q.config.CacheBytes {
		e.Message = nil
	}
	q.count(e, 1)
	q.length++
	if q.bytes += int64(e.Size); e.Route.Unbounded {
		q.unbounded.add(e, 1)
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
	if q.deliverable() {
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
	if e.Message != nil {
		q.cached += int64(sign) * (int64(e.Size) + messageOverhead)
		q.account.Set(q.config.Budget, q.cached)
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
		if lane.len() > 0 && (oldest == nil || lane.at(0).actual().Received < oldest.at(0).actual().Received) {
			oldest = lane
		}
	}
	return oldest
}

// pop takes an entry out of its lane. It still counts until it is forgotten.
func (q *Queue) pop(lane *lane) Entry {
	e := q.unseat(lane.remove(0))
	q.count(&e, -1)
	return e
}

// putBack returns popped entries to the front of their lanes.
func (q *Queue) putBack(entries []Entry) {
	unjournaled := false // if the queue has become durable meanwhile
	for i := len(entries) - 1; i >= 0; i-- {
		e := entries[i]
		lane := q.lane(e.Priority)
		unjournaled = unjournaled || q.isUnjournaled(&e)
		q.planPurge(e.DestroyAt)
		if q.count(&e, 1); q.conflates(&e) && q.slots[e.feed()] == nil && e.Received > q.conflatingSince {
			e = q.seat(e)
		}
		lane.pushFront(e)
	}
	if unjournaled {
		q.rejournal(false)
	}
}

// extract pops the waiting entries that match, in the order of delivery.
func (q *Queue) extract(match func(*Entry) bool) (found []Entry) {
	for p := len(q.lanes) - 1; p >= 0; p-- {
		lane := q.lanes[p]
		for range lane.len() {
			if e := lane.remove(0); match(e.actual()) {
				e = q.unseat(e)
				q.count(&e, -1)
				found = append(found, e)
			} else {
				lane.pushBack(e)
			}
		}
	}
	return found
}

func (q *Queue) forget(e *Entry) {
	q.length--
	q.bytes -= int64(e.Size)
	if e.Route.Unbounded {
		q.unbounded.add(e, -1)
	}
	if e.Stored != 0 {
		q.config.Journal.Remove(*e)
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

// load fills in the messages that are only on disk. The caller holds no lock.
func (q *Queue) load(entries []Entry) error {
	var missing []int64
	for i := range entries {
		if entries[i].Message == nil {
			missing = append(missing, entries[i].Received)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	messages, err := q.config.Journal.Load(missing)
	for i := range entries {
		if err == nil && entries[i].Message == nil {
			entries[i].Message = messages[entries[i].Received]
		}
	}
	return err
}
