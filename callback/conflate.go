package callback

import "github.com/xbroker/xbroker/qos"

// With conflation, a new entry replaces the waiting one of the same subscription and topic.
// Such an entry waits in a slot, and its lane has only a stand-in whose route points there.
// So a replacement searches nothing, and works in a lane that is packed.

// feed is one subscription on one topic. Unlike a route it is the same after a restart.
type feed struct {
	subscription string
	source       Source
}

func (e *Entry) feed() feed { return feed{e.Route.SubscriptionID, e.Route.Source} }

// conflates reports whether an entry replaces a waiting one, and may be replaced itself.
func (q *Queue) conflates(e *Entry) bool {
	r := e.Route
	if !q.limits.Conflate && !r.Conflate {
		return false
	}
	isFromSubscription := r.Source != nil && r.SubscriptionID != qos.PtPSubscriptionID
	if !isFromSubscription || r.Work {
		return false
	}
	isSessionEvent := e.Message != nil && qos.TellsOfSessions(e.Message.Key.OID)
	return !isSessionEvent
}

// isNewestOfFeed reports whether it is certain, of an entry that comes back, that no later one of its feed waits.
func (q *Queue) isNewestOfFeed(e *Entry) bool {
	return q.slots[e.feed()] == nil && e.ID > q.conflatingAfter
}

// seat puts the newest entry of a feed into a slot, and returns its stand-in.
func (q *Queue) seat(e Entry) Entry {
	if q.slots == nil {
		q.slots = make(map[feed]*Entry)
	}
	slot := new(e)
	q.slots[e.feed()] = slot
	return Entry{Route: &Route{slot: slot}}
}

// actual returns the entry that a lane's entry stands for.
func (e *Entry) actual() *Entry {
	if e.Route.slot != nil {
		return e.Route.slot
	}
	return e
}

// unseat returns the actual entry for one that has left its lane.
func (q *Queue) unseat(e Entry) Entry {
	slot := e.Route.slot
	if slot == nil {
		return e
	}
	if q.slots[slot.feed()] == slot {
		delete(q.slots, slot.feed())
	}
	return *slot
}

// replaceable returns the slot of the waiting entry that e would replace, or nil.
func (q *Queue) replaceable(e *Entry) *Entry {
	if len(q.slots) == 0 || q.overflowed != nil {
		return nil
	}
	slot := q.slots[e.feed()]
	if slot == nil || e.Initial || !q.conflates(e) {
		return nil
	}
	if !q.fitsInPlaceOf(slot, e) {
		return nil
	}
	return slot
}

func (q *Queue) fitsInPlaceOf(old, e *Entry) bool {
	grows := e.Size > old.Size || e.IsPersistent() != old.IsPersistent()
	if !grows {
		return true
	}
	others := q.occupied()
	others.add(old, -1)
	others.Length = 0 // a replacement keeps the number, even if that is beyond the limit
	return q.limits.allows(others, e)
}

// replace puts an entry in the place of a waiting one, and returns that.
func (q *Queue) replace(slot *Entry, e Entry) (old Entry) {
	old = *slot
	e.Priority = old.Priority
	q.count(&old, -1)
	q.admit(&e, old.Stored) // first, so that the journal always has one of the two
	q.forget(&old)
	*slot = e
	return old
}
