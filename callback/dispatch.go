package callback

import (
	"time"

	"github.com/xbroker/xbroker/qos"
)

// dispatcher is the part of a queue that decides what to do next. At most one
// goroutine runs for a queue, which is what keeps the order.
type dispatcher struct {
	link     *attachment
	settings qos.Callback
	state    State
	failure  error
	retries  int64
	// patient suspends the count of retries until the client has been seen.
	patient bool
	// told is what the owner knows of state and reachability.
	told          State
	toldReachable bool

	// pingAt is zero if no ping is planned. Updates wait until holdUntil.
	pingAt, holdUntil time.Time
	// collected is set from the end of a collect time until the queue is empty.
	collected bool
	timer     *time.Timer
	timerAt   time.Time

	running   bool
	delivered int64
	// out is the unanswered part of the batch under way. The queue's goroutine
	// reads it without the lock, so changes go to a copy, amended.
	out, amended []Entry

	// closed is why the queue has ended; keep spares its entries.
	closed error
	keep   bool
	// emptied, if set, is closed when the goroutine of a closed queue ends.
	emptied chan struct{}
	// lingering is the link of a call that was under way at the end.
	lingering *attachment
}

func (q *Queue) start() {
	if q.closed == nil {
		q.spawn()
	}
}

func (q *Queue) spawn() {
	if !q.running {
		q.running = true
		q.config.Running.Add(1)
		go q.run()
	}
}

func (q *Queue) run() {
	defer q.config.Running.Done()
	b := batches.Get().(*batch)
	defer batches.Put(b)
	for q.step(b) {
		q.config.Owner.Idle()
	}
}

// step does the most urgent thing, and reports whether there was any.
func (q *Queue) step(b *batch) bool {
	q.mu.Lock()
	now, link, reachable := time.Now(), q.link, q.deliverable()
	switch {
	case q.lingering != nil:
		link, q.lingering = q.lingering, nil
		q.timer.Stop()
		q.mu.Unlock()
		link.end()

	case q.closed != nil && q.waiting > 0 && !q.keep:
		q.take(b, maxBatchEntries, maxBatchBytes, nil)
		cause := q.closed
		q.mu.Unlock()
		q.abandon(b.entries, cause)

	case q.closed != nil:
		q.running = false
		if q.emptied != nil {
			close(q.emptied)
			q.emptied = nil
		}
		q.mu.Unlock()
		return false

	case q.work > 0 && !reachable:
		work := q.extract(q.work, func(e *Entry) bool { return e.Route.Work })
		q.mu.Unlock()
		q.settle(work, Dropped)

	case q.told != q.state || q.toldReachable != reachable:
		state, failure := q.state, q.failure
		q.told, q.toldReachable = state, reachable
		q.mu.Unlock()
		q.config.Owner.StateChanged(state, failure)

	case reachable && q.due(now):
		q.mu.Unlock()
		q.deliver(link, b)

	case link != nil && !q.pingAt.IsZero() && !now.Before(q.pingAt):
		q.mu.Unlock()
		q.conclude(link, link.Sender.Ping(link.ctx))
	case q.nextPurge != 0 && !now.Before(q.sweepAt()):
		expired := q.purge()
		q.mu.Unlock()
		Settle(expired, Dropped)
		q.config.Journal.Pace()

	default:
		q.rest(now, reachable)
		q.mu.Unlock()
		return false
	}
	b.reset()
	return true
}

// due reports whether waiting entries may go now. The first after a pause
// starts the collect time.
func (q *Queue) due(now time.Time) bool {
	if q.waiting == 0 {
		q.collected = false
		return false
	}
	if collect := q.settings.Burst.CollectTime; collect > 0 && !q.collected {
		q.collected, q.holdUntil = true, now.Add(collect)
	}
	return !now.Before(q.holdUntil)
}

// rest ends the goroutine and plans the next.
func (q *Queue) rest(now time.Time, reachable bool) {
	q.running = false
	q.releaseLanes()
	at := q.sweepAt()
	if q.link != nil {
		at = sooner(at, q.pingAt)
	}
	if reachable && q.waiting > 0 {
		at = sooner(at, q.holdUntil)
	}
	if !at.IsZero() {
		q.wakeAt(at, now)
	}
}

// wakeAt leaves a timer alone that is due sooner, so that a busy queue does not touch it.
func (q *Queue) wakeAt(at, now time.Time) {
	isDueSooner := q.timerAt.After(now) && !q.timerAt.After(at)
	if isDueSooner {
		return
	}
	q.timerAt = at
	if q.timer == nil {
		q.timer = time.AfterFunc(at.Sub(now), q.wake)
		return
	}
	q.timer.Reset(at.Sub(now))
}

// sooner takes the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (q *Queue) wake() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.start()
}

// conclude records how a call through link went.
func (q *Queue) conclude(link *attachment, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.link != link || q.state == Dead:
	case err != nil:
		q.failed(err, time.Now())
	default:
		q.succeeded(time.Now())
	}
}
