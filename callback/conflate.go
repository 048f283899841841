package callback

import "github.com/xbroker/xbroker/qos"

// An entry that a newer one may replace waits in a slot, and its lane has only
// a stand-in whose route points there. So a replacement searches nothing.

// feed is one subscription on one topic. Unlike a route it is the same after a restart.
type feed struct {
	subscription string
	source       Source
}

func (e *Entry) feed() feed { return feed{e.Route.SubscriptionID, e.Route.Source} }

func (q *Queue) conflates(e *Entry) bool {
	r := e.Route
	return (q.limits.Conflate || r.Conflate) && r.Source != nil && !r.Work && r.SubscriptionID != qos.PtPSubscriptionID &&
		(e.Message == nil || !qos.TellsOfSessions(e.Message.Key.OID))
}

// seat returns the stand-in for an entry, which is the newest of its feed.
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
	} else if q.slots[slot.feed()] == slot {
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
	others := q.occupied()
	others.add(slot, -1)
	grows := e.Size > slot.Size || e.IsPersistent() != slot.IsPersistent()
	others.Length = 0 // the number stays, even if it is beyond the limit
	if grows && q.limits.exceeded(others, int64(e.Size), e.IsPersistent()) != noLimit {
		return nil
	}
	return slot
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
