package callback

import (
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// ErrClosed refuses an entry for a receiver that is gone.
var ErrClosed = qos.ErrCallbackUnavailable.Errorf("the session has ended")

// messageOverhead is roughly what a message takes in memory beyond its size.
const messageOverhead = 512

// Config connects a queue to its surroundings.
type Config struct {
	Owner   Owner
	Journal Journal
	Memory  Memory
	// DiskBytes is as in [Limits].
	DiskBytes int64
	// PageBytes bounds the persistent messages that are in memory for one call, apart from the first.
	PageBytes int64
	// Budget, if set, bounds the waiting messages that all queues have in memory.
	Budget *Budget
	// Grown, if set, is told of each entry that is added. It is called under the queue's lock.
	Grown func(added Entry, growth Growth)
	// Overflowed is called, under the queue's lock, when the rule for a full
	// queue is to close. The queue takes nothing from then on.
	Overflowed func()
	// Running counts the queue's goroutine while there is one.
	Running *sync.WaitGroup
}

// Memory is the broker's budget of memory. Its methods are called under the queue's lock.
type Memory interface {
	// BatchBytes returns what one queue may have out for delivery, apart from the first message.
	BatchBytes() int64
	// NoteProgress says that a backlog in memory has become shorter.
	NoteProgress()
}

// Growth is what one more entry has made of a queue.
type Growth struct {
	// MaxLength is 0 unless it is stated.
	Length, MaxLength int64
	// Before and After are as [Limits.Fill] returns them.
	Before, After float64
}

// Queue holds the entries of one receiver. Until a link is attached it only collects.
type Queue struct {
	config Config

	mu      sync.Mutex
	limits  Limits
	durable bool
	lanes   [qos.MaxPriority + 1]*lane
	// waiting, work and inMemory cover the lanes; length and bytes also cover the
	// entries that are out for delivery.
	waiting, work int
	inMemory      int64
	account       Account
	length, bytes int64
	// bounded is the entries that the limits apply to, and the room that is reserved. Unbounded counts the others.
	bounded   Amount
	unbounded int64
	// leaving is the oneway entries that are out. They take no room, since the
	// receiver may have them, and cause more, before they are forgotten.
	leaving Amount
	// slots has the entry that the next of its feed replaces. The messages
	// up to conflatingAfter were not offered for that.
	slots                   map[feed]*Entry
	conflatingAfter, newest int64
	// nextPurge is when an entry may have expired for good, or 0.
	nextPurge int64
	// overflowed is the error for all entries once one has been refused under the rule to close.
	overflowed error
	arrival    chan struct{}
	dispatcher
}

// New returns an empty queue.
func New(config Config, limits qos.Queue) *Queue {
	return &Queue{config: config, limits: Limits{limits, config.DiskBytes}}
}

// SetLimits changes the limits for entries yet to come.
func (q *Queue) SetLimits(limits qos.Queue) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if limits.Conflate && !q.limits.Conflate && q.waiting > 0 {
		q.conflatingAfter = q.newest
	}
	q.limits.Queue = limits
}

// Put adds an entry, or returns why it cannot. Entries discarded to make room
// are returned: the caller settles them once it holds no lock.
func (q *Queue) Put(e Entry) (discarded []Entry, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.put(e, e.Route.Unbounded)
}

// PutReserved is Put for an entry that has room since [Queue.Reserve].
func (q *Queue) PutReserved(e Entry) (discarded []Entry, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.bounded.add(&e, -1)
	return q.put(e, true)
}

func (q *Queue) put(e Entry, hasRoom bool) (discarded []Entry, err error) {
	if q.closed != nil && !q.keep {
		return nil, ErrClosed
	}
	if slot := q.replaceable(&e); slot != nil {
		return []Entry{q.replace(slot, e)}, nil
	}
	if !hasRoom && (q.overflowed != nil || !q.fits(&e)) {
		discarded, err = q.makeRoom(&e)
		if err != nil {
			return discarded, err
		}
	}
	q.add(e)
	if q.config.Grown != nil && len(discarded) == 0 && !e.Route.Unbounded {
		q.config.Grown(e, q.growthBy(&e))
	}
	return discarded, nil
}

// makeRoom applies the rule for a full queue. A job never sets it off, since its work queue keeps it.
func (q *Queue) makeRoom(e *Entry) (discarded []Entry, err error) {
	discarded, err = q.findRoom(e)
	switch {
	case q.overflowed != nil:
		return discarded, q.overflowed
	case err == nil || e.Route.Work:
		return discarded, err
	case q.limits.OnOverflow == qos.OverflowClose:
		q.overflowed = err
		q.config.Overflowed()
		return discarded, err
	case q.limits.OnOverflow != qos.OverflowDiscardOldest || !q.canHold(e):
		return discarded, err
	}
	for !q.fits(e) {
		oldest, found := q.popInTheWayOf(e)
		if !found {
			return discarded, q.overflow(e)
		}
		q.forget(&oldest)
		discarded = append(discarded, oldest)
	}
	return discarded, nil
}

func (q *Queue) growthBy(added *Entry) Growth {
	before := q.bounded
	before.add(added, -1)
	return Growth{
		Length: q.length, MaxLength: q.limits.MaxEntries,
		Before: q.limits.Fill(before), After: q.limits.Fill(q.bounded),
	}
}

// Adopt adds an entry that was accepted before, whatever the limits say. One
// that comes from another queue has Stored reset to 0.
func (q *Queue) Adopt(e Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(e)
}
