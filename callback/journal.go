package callback

import (
	"errors"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// Journal keeps a queue's persistent entries and their messages on disk. Add,
// Remove and SetAttempts are called under the queue's lock and must not wait.
type Journal interface {
	// Add stores an entry and returns its value for Stored, which orders the journal.
	// An entry that has one takes the place of the entry that it has it from.
	Add(Entry) int64
	Remove(Entry)
	// SetAttempts records an entry's count of attempts.
	SetAttempts(Entry)
	// Together runs work whose changes a crash must not part.
	Together(work func())
	// Sync waits until the changes so far are on disk.
	Sync()
	// Pace waits if the disk is far behind.
	Pace()
	// Load reads a message. It returns nil for one that is gone.
	Load(id int64) (*qos.Message, error)
}

// MakeDurable says that the receiver outlasts a restart. From now on the journal knows of
// each attempt at delivery, so that a repeat is marked. It learns of the earlier ones too.
func (q *Queue) MakeDurable() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.durable {
		return
	}
	q.durable = true
	for _, e := range q.out {
		e.countAttempt()
		q.recordAttempts(e)
	}
	for _, lane := range q.lanes {
		if lane == nil {
			continue
		}
		for i := range lane.head { // where those are that have come back
			q.recordAttempts(*lane.head[i].actual())
		}
	}
}

func (q *Queue) recordAttempts(e Entry) {
	if e.IsPersistent() && e.Attempts > 0 {
		q.config.Journal.SetAttempts(e)
	}
}

// mayComeAgain reports whether a restart would deliver an entry again, to this receiver or another.
func (q *Queue) mayComeAgain(e Entry) bool {
	return e.IsPersistent() && (q.durable || e.Route.Work || e.Route.SubscriptionID == qos.PtPSubscriptionID)
}

// noteAttempt stores that a call is about to be made, and reports whether it may be. Once the queue
// has stopped, the journal may lack the attempt, and whoever delivers next would not mark the repeat.
func (q *Queue) noteAttempt(call []Entry) bool {
	isPersistent := func(e Entry) bool { return e.IsPersistent() }
	if !slices.ContainsFunc(call, isPersistent) || !q.recordAttempt(call) {
		return true
	}
	q.config.Journal.Sync()
	q.mu.Lock()
	defer q.mu.Unlock()
	return !q.keep
}

// recordAttempt reports whether the journal needs to know of the call.
func (q *Queue) recordAttempt(call []Entry) (recorded bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, e := range call {
		if q.mayComeAgain(e) {
			e.countAttempt()
			q.config.Journal.SetAttempts(e)
			recorded = true
		}
	}
	return recorded
}

// load fills in the messages that are paged out. One that is gone stays nil. So does one that
// is damaged, whose error is returned under its index. The caller holds no lock.
func (q *Queue) load(entries []Entry) (damage map[int]error, err error) {
	damage = make(map[int]error)
	for i := range entries {
		if entries[i].Message != nil {
			continue
		}
		m, err := q.config.Journal.Load(entries[i].ID)
		if errors.Is(err, qos.ErrDamagedMessage) {
			damage[i] = err
			continue
		}
		if err != nil {
			return nil, err
		}
		entries[i].Message = m
	}
	return damage, nil
}

// giveUpOn ends a popped entry that can never be delivered. The caller holds no lock.
func (q *Queue) giveUpOn(e Entry, cause error) {
	q.config.Owner.Undeliverable(e, cause)
	q.settle([]Entry{e}, Consumed)
}
