package callback

import (
	"sync"
	"time"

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
	// CacheBytes bounds the memory for messages that the journal has as well.
	CacheBytes int64
	// Budget, if set, bounds the waiting messages that all queues have in memory.
	Budget *Budget
	// Grown, if set, is told each new length. It is called under the queue's lock.
	Grown func(added *qos.Message, length, limit int64)
	// Overflowed is called, under the queue's lock, when the rule for a full
	// queue is to close. The queue takes nothing from then on.
	Overflowed func()
	// Running counts the queue's goroutine while there is one.
	Running *sync.WaitGroup
}

// Queue holds the entries of one receiver. Until a link is attached it only collects.
type Queue struct {
	config Config

	mu      sync.Mutex
	limits  qos.Queue
	durable bool
	lanes   [qos.MaxPriority + 1]*lane
	// waiting, work and cached cover the lanes; length and bytes also cover the
	// entries that are out for delivery.
	waiting, work int
	cached        int64
	account       Account
	length, bytes int64
	// leaving is the oneway entries that are out. They take no room, since the
	// receiver may have them, and cause more, before they are forgotten.
	leaving, unbounded amount
	// slots has the entry that the next of its feed replaces. Those that arrived
	// before conflatingSince were not offered for that.
	slots           map[feed]*Entry
	conflatingSince int64
	// nextPurge is when an entry may have expired for good, or 0.
	nextPurge int64
	// overflowed is the error for all entries once one has been refused under the rule to close.
	overflowed error
	arrival    chan struct{}
	dispatcher
}

type amount struct{ length, bytes int64 }

func (a *amount) add(e *Entry, sign int64) {
	a.length, a.bytes = a.length+sign, a.bytes+sign*int64(e.Size)
}

// New returns an empty queue.
func New(config Config, limits qos.Queue) *Queue {
	return &Queue{config: config, limits: limits}
}

// SetLimits changes the limits for entries yet to come.
func (q *Queue) SetLimits(limits qos.Queue) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if limits.Conflate && !q.limits.Conflate && q.waiting > 0 {
		q.conflatingSince = time.Now().UnixNano()
	}
	q.limits = limits
}

// Put adds an entry, or returns why it cannot. Entries discarded to make room
// are returned: the caller settles them once it holds no lock.
func (q *Queue) Put(e Entry) (discarded []Entry, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed != nil && !q.keep {
		return nil, ErrClosed
	}
	if q.slots != nil && q.overflowed == nil {
		if old, replaced := q.replace(e); replaced {
			return []Entry{old}, nil
		}
	}
	if e.Route.Unbounded {
		q.add(e)
		return nil, nil
	}
	size := int64(e.Size)
	if !q.fits(size) {
		discarded = q.purge()
	}
	if q.overflowed == nil && q.limits.OnOverflow == qos.OverflowClose && !q.fits(size) && !e.Route.Work {
		q.overflowed = q.overflow(size)
		q.config.Overflowed()
	}
	if q.overflowed != nil {
		return discarded, q.overflowed
	}
	for !q.fits(size) {
		if q.limits.OnOverflow != qos.OverflowDiscardOldest || q.waiting == 0 || size > q.limits.MaxBytes || e.Route.Work {
			return discarded, q.overflow(size)
		}
		discarded = append(discarded, q.pop(q.oldestLane()))
		q.forget(&discarded[len(discarded)-1])
	}
	q.add(e)
	if q.config.Grown != nil && len(discarded) == 0 {
		q.config.Grown(e.Message, q.length, q.limits.MaxEntries)
	}
	return discarded, nil
}

// Room returns the error of a full queue if an entry of that size does not fit.
func (q *Queue) Room(size int) error {
	var expired []Entry
	defer func() { Settle(expired, Dropped) }()
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.fits(int64(size)) {
		if expired = q.purge(); !q.fits(int64(size)) {
			return q.overflow(int64(size))
		}
	}
	return nil
}

// CanHold reports whether an entry of that size would fit if the queue were empty.
func (q *Queue) CanHold(size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return int64(size) <= q.limits.MaxBytes
}

func (q *Queue) fits(size int64) bool {
	return q.withinLimits(size) && !q.config.Budget.denies(q.cached, size)
}

func (q *Queue) withinLimits(size int64) bool {
	return q.occupied() < q.limits.MaxEntries && q.bytes-q.leaving.bytes-q.unbounded.bytes+size <= q.limits.MaxBytes
}

func (q *Queue) occupied() int64 { return q.length - q.leaving.length - q.unbounded.length }

func (q *Queue) overflow(size int64) error {
	if q.withinLimits(size) {
		return qos.ErrOverflowBytes.Errorf("all queues together have %d bytes, and this one more than its share (limits.queuedBytes)", q.config.Budget.Limit)
	} else if q.occupied() >= q.limits.MaxEntries {
		return qos.ErrOverflowEntries.Errorf("the queue is full with %d messages (maxEntries)", q.limits.MaxEntries)
	}
	return qos.ErrOverflowBytes.Errorf("the queue would exceed %d bytes (maxBytes)", q.limits.MaxBytes)
}

// Adopt adds an entry that was accepted before, whatever the limits say. One
// that comes from another queue has Stored reset to 0.
func (q *Queue) Adopt(e Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(e)
}
