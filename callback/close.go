package callback

import (
	"time"
)

// closeGrace lets an acknowledgement that crossed the session's end arrive,
// so that a delivered message does not also become a dead one.
const closeGrace = 500 * time.Millisecond

// Close ends the queue: all its entries go to the owner as undeliverable. It returns
// a channel that is closed when they have, or nil if there is nothing to wait for.
func (q *Queue) Close(cause error) <-chan struct{} {
	q.close(cause, false, closeGrace)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.running && q.length > 0 && q.emptied == nil {
		q.emptied = make(chan struct{})
	}
	return q.emptied
}

// Stop ends delivery. Entries stay, and are still taken, for the next start.
func (q *Queue) Stop() { q.close(ErrClosed, true, closeGrace) }

// StopNow is Stop without the wait for the answer to a call that is under way.
func (q *Queue) StopNow() { q.close(ErrClosed, true, 0) }

func (q *Queue) close(cause error, keep bool, grace time.Duration) {
	q.mu.Lock()
	if q.closed != nil {
		q.mu.Unlock()
		return
	}
	q.closed, q.keep = cause, keep
	link, sending := q.link, len(q.out) > 0
	q.link = nil
	if q.timer != nil {
		q.timer.Stop()
	}
	if sending && link != nil {
		q.lingering = link
		q.timer = time.AfterFunc(grace, link.cancel)
		link = nil
	}
	q.announce()
	if q.waiting > 0 && !keep {
		q.spawn()
	}
	q.mu.Unlock()
	link.end()
}

// abandon hands the entries of a closed queue to the owner.
func (q *Queue) abandon(entries []Entry, cause error) {
	now := time.Now()
	for _, e := range entries {
		if !e.Route.Work && !e.isObsolete(now) {
			q.config.Owner.Undeliverable(e, cause)
		}
	}
	q.settle(entries, Dropped)
	q.config.Journal.Pace()
}
