package callback

import (
	"slices"
	"time"
)

// Status is a queue's figures at one moment.
type Status struct {
	// Length includes the entries that are out for delivery; Waiting does not.
	Length, Waiting int64
	// MaxLength is 0 unless it is stated.
	MaxLength int64
	// Unbounded is the part of Length that MaxLength does not apply to.
	Unbounded, Delivered int64
	Bytes                int64
	State                State
	Active               bool
}

// Status returns the queue's figures.
func (q *Queue) Status() Status {
	q.mu.Lock()
	defer q.mu.Unlock()
	return Status{
		Length: q.length, Waiting: int64(q.waiting), MaxLength: q.limits.MaxEntries,
		Unbounded: q.unbounded, Delivered: q.delivered, Bytes: q.bytes, State: q.state, Active: q.settings.Active,
	}
}

// Arrival returns a channel that is closed when the next entry comes or the
// queue closes, and nil if it has.
func (q *Queue) Arrival() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.arrival == nil && q.closed == nil {
		q.arrival = make(chan struct{})
	}
	return q.arrival
}

func (q *Queue) announce() {
	if q.arrival != nil {
		close(q.arrival)
		q.arrival = nil
	}
}

// Selection chooses waiting entries from the front of a queue.
type Selection struct {
	// MaxBytes may be exceeded by the first entry.
	MaxEntries, MaxBytes int64
	// Visible passes over entries, which stay in the queue.
	Visible func(*Entry) bool
	Consume bool
}

// Select returns waiting entries with their messages, next to be delivered first.
func (q *Queue) Select(s Selection) ([]Entry, error) {
	entries := q.peek(s.MaxEntries, s.MaxBytes)
	damage, err := q.load(entries)
	if err != nil {
		return nil, err
	}
	for i, cause := range damage {
		for _, e := range q.claim(entries[i : i+1]) {
			q.giveUpOn(e, cause)
		}
	}
	if len(damage) > 0 {
		return q.Select(s)
	}
	now := time.Now()
	gone := func(e Entry) bool { return e.Message == nil || e.isObsolete(now) }
	entries = slices.DeleteFunc(entries, func(e Entry) bool { return e.Message != nil && !s.Visible(&e) })
	if !s.Consume {
		return slices.DeleteFunc(entries, gone), nil
	}
	entries = q.claim(entries)
	obsolete := slices.ContainsFunc(entries, gone)
	q.settle(entries, Consumed)
	if entries = slices.DeleteFunc(entries, gone); obsolete && len(entries) == 0 {
		return q.Select(s)
	}
	return entries, nil
}

func (q *Queue) peek(maxEntries, maxBytes int64) (entries []Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, lane := range slices.Backward(q.lanes[:]) {
		for i := range lane.len() {
			e := lane.at(i).actual()
			maxBytes -= int64(e.Size)
			if e.Message == nil {
				maxBytes -= messageOverhead
			}
			if int64(len(entries)) >= maxEntries || maxBytes < 0 && len(entries) > 0 {
				return entries
			}
			entries = append(entries, *e)
		}
	}
	return entries
}

// claim pops those of the peeked entries that are still waiting, and returns them.
func (q *Queue) claim(peeked []Entry) (claimed []Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, e := range peeked {
		lane := q.lane(e.Priority)
		if i := slices.IndexFunc(lane.head, e.is); i >= 0 {
			waiting := q.unseat(lane.remove(i))
			q.count(&waiting, -1)
			waiting.Message = e.Message
			claimed = append(claimed, waiting)
		}
	}
	return claimed
}

func (e *Entry) is(other Entry) bool {
	return e.ID == other.actual().ID && e.Route == other.actual().Route
}

// Clear drops the entries that are waiting, and returns their number.
func (q *Queue) Clear() int {
	return q.drop(func(*Entry) bool { return true }, Cleared)
}

// drop ends the waiting entries that match, in steps, and returns their number.
// It stops when as many have gone as were waiting, so that new ones cannot keep it going.
func (q *Queue) drop(match func(*Entry) bool, fate Fate) (dropped int) {
	for waiting := int(q.Status().Waiting); dropped < waiting; {
		limit := min(waiting-dropped, maxExtract)
		q.mu.Lock()
		entries := q.extract(limit, match)
		q.mu.Unlock()
		q.settle(entries, fate)
		dropped += len(entries)
		if len(entries) < limit {
			break
		}
		q.config.Journal.Pace()
	}
	return dropped
}

// Withdraw drops the waiting entries of some subscriptions. Those that are out expire if they come back.
func (q *Queue) Withdraw(subscriptionIDs []string) {
	isTheirs := func(e *Entry) bool { return slices.Contains(subscriptionIDs, e.Route.SubscriptionID) }
	q.mu.Lock()
	entries := q.extract(maxExtract, isTheirs)
	for i := range q.out {
		if isTheirs(&q.out[i]) {
			q.amendOut()[i].withdraw()
		}
	}
	q.mu.Unlock()
	q.settle(entries, Dropped)
	if len(entries) == maxExtract {
		q.drop(isTheirs, Dropped)
		q.Withdraw(subscriptionIDs) // for those that have gone out meanwhile
	}
}

// Front returns the waiting entry that is next to be delivered.
func (q *Queue) Front() (e Entry, found bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	lane := q.nextLane()
	if lane == nil {
		return e, false
	}
	return *lane.at(0).actual(), true
}

// Precedes reports whether e would be delivered before other, were they in one queue.
func (e *Entry) Precedes(other Entry) bool {
	if e.Priority != other.Priority {
		return e.Priority > other.Priority
	}
	return e.ID < other.ID
}

// Move hands a waiting entry to move, which puts it into other queues, unless
// it has left meanwhile. Its source is not told.
func (q *Queue) Move(e Entry, move func(Entry)) {
	q.moveOut(q.claim([]Entry{e}), move)
}

// MoveSome is Move for a bounded number of the waiting entries that match, and returns that number.
// Match is called under the queue's lock.
func (q *Queue) MoveSome(match func(*Entry) bool, move func(Entry)) int {
	q.mu.Lock()
	entries := q.extract(maxExtract, match)
	q.mu.Unlock()
	q.moveOut(entries, move)
	return len(entries)
}

func (q *Queue) moveOut(popped []Entry, move func(Entry)) {
	for _, e := range popped {
		q.config.Journal.Together(func() {
			moved := e
			moved.Stored = 0
			move(moved)
			q.mu.Lock()
			defer q.mu.Unlock()
			q.forget(&e)
		})
	}
}
