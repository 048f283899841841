package callback

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	// These bound a batch where the client sets no bound.
	maxBatchEntries = 1024
	maxBatchBytes   = 1 << 20
	// loadRetry is the wait for a disk that could not be read.
	loadRetry = time.Second
)

// batch is the scratch space of a running queue.
type batch struct {
	entries, obsolete []Entry
	updates           []qos.Update
	queueSize         int
	// hasPaged is set if the batch has persistent messages.
	hasPaged bool
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (b *batch) reset() {
	clear(b.entries)
	clear(b.obsolete)
	clear(b.updates)
	b.entries, b.obsolete, b.updates = b.entries[:0], b.obsolete[:0], b.updates[:0]
}

// take pops due entries while they fit; the first always does.
func (q *Queue) take(b *batch, maxEntries, maxBytes int64, fits func(*Entry) bool) {
	for _, lane := range slices.Backward(q.lanes[:]) {
		for range lane.len() {
			e := lane.at(0).actual()
			if maxBytes -= int64(e.Size); int64(len(b.entries)) >= maxEntries || maxBytes < 0 && len(b.entries) > 0 || fits != nil && !fits(e) {
				return
			}
			b.entries = append(b.entries, q.pop(lane))
		}
	}
}

// deliver sends one batch.
func (q *Queue) deliver(link *attachment, b *batch) {
	if err := link.Sender.Ready(link.ctx); err != nil {
		q.conclude(link, err)
		return
	}
	oneway := q.fill(link, b)
	q.pageIn(b, oneway)
	Settle(b.obsolete, Dropped)
	b.render()
	for sent := 0; sent < len(b.entries); {
		end := len(b.entries)
		if link.OneByOne {
			end = sent + 1
		}
		call := b.entries[sent:end]
		err := ErrConnectionLost
		if q.noteAttempt(call) {
			err = link.Sender.Send(link.ctx, b.updates[sent:end], oneway)
		}
		if !q.answered(link, call, b.entries[sent:], err) {
			return
		}
		if sent = end; err != nil { // the dead message must not wait for the rest of the batch
			q.config.Owner.Idle()
		}
	}
	if b.hasPaged {
		q.config.Journal.Pace()
	}
}

// fill takes the next entries that can share a call, and reports whether it is oneway.
func (q *Queue) fill(link *attachment, b *batch) (oneway bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.link != link || !q.deliverable() || q.waiting == 0 {
		return false
	}
	oneway = q.settings.Oneway || q.nextLane().at(0).actual().Route.Oneway
	maxEntries, maxBytes := q.settings.Burst.MaxEntries, q.settings.Burst.MaxBytes
	if maxEntries < 0 || oneway && link.Streams {
		maxEntries = max(maxEntries, maxBatchEntries)
	}
	if maxBytes <= 0 || oneway && link.Streams {
		maxBytes = maxBatchBytes
	}
	maxBytes = min(maxBytes, q.config.Memory.BatchBytes())
	var paged int64
	q.take(b, max(maxEntries, 1), maxBytes, func(e *Entry) bool {
		if e.Message == nil {
			paged += int64(e.Size)
		}
		fitsPage := paged <= q.config.PageBytes || len(b.entries) == 0
		return fitsPage && oneway == (q.settings.Oneway || e.Route.Oneway)
	})

	now, due := time.Now(), b.entries[:0]
	for i := range b.entries {
		if e := &b.entries[i]; e.isObsolete(now) {
			q.forget(e)
			b.obsolete = append(b.obsolete, *e)
		} else {
			due = append(due, *e)
		}
	}
	clear(b.entries[len(due):])
	b.entries = due
	q.setOut(due, oneway)
	b.queueSize = int(q.length)
	return oneway
}

// setOut notes the entries that are out for delivery.
func (q *Queue) setOut(entries []Entry, oneway bool) {
	if len(entries) > 0 {
		q.out = entries
	}
	for i := 0; oneway && i < len(entries); i++ {
		if !entries[i].Route.Unbounded {
			q.leaving.add(&entries[i], 1)
		}
	}
}

func (b *batch) render() {
	for i := range b.entries {
		b.updates = append(b.updates, b.entries[i].Update())
		b.updates[i].Index, b.updates[i].QueueSize = i, b.queueSize
	}
}

// answered handles the outcome of a call, whose entries are the first of
// unsettled. It reports whether the batch may go on.
func (q *Queue) answered(link *attachment, call, unsettled []Entry, err error) bool {
	rejections, isPartial := errors.AsType[Rejections](err)
	if isPartial {
		err = nil
	}
	var code qos.Code
	if err != nil {
		code = qos.AsError(err, qos.ErrCommunication).Code
	}
	holdback := errors.Is(err, qos.ErrHoldback)
	stays := holdback || code.Within(qos.ErrCommunication)
	reasonAt := func(i int) error { return cmp.Or(err, rejections[i]) }
	taken := 0
	for i := range call {
		reason := reasonAt(i)
		if reason == nil {
			taken++
		} else if !stays {
			q.config.Owner.Undeliverable(call[i], reason)
		}
	}

	q.mu.Lock()
	q.takeBackOut()
	for i := range call {
		if stays {
			call[i].countAttempt()
		} else {
			q.forget(&call[i])
		}
	}
	if !stays {
		unsettled = unsettled[len(call):]
	}
	q.delivered += int64(taken)
	switch {
	case q.link != link || q.state != Alive:
	case holdback:
		q.settings.Active = false
	case stays:
		q.failed(err, time.Now())
	default:
		q.succeeded(time.Now())
	}
	goOn := q.link == link && q.deliverable() && len(unsettled) > 0
	if goOn {
		q.out = unsettled
	} else {
		q.putBack(unsettled)
	}
	q.mu.Unlock()

	if !stays {
		settleAnswered(call, reasonAt)
	}
	return goOn
}

// amendOut returns the entries that are out, for a caller that changes them.
func (q *Queue) amendOut() []Entry {
	if q.amended == nil {
		q.amended = slices.Clone(q.out)
	}
	return q.amended
}

// takeBackOut ends the time in which entries are out, and applies what has happened to them meanwhile.
func (q *Queue) takeBackOut() {
	copy(q.out, q.amended)
	q.leaving = Amount{}
	q.out = nil
	q.amended = nil
}

// settleAnswered gives withdrawn work back, since the receiver acknowledges what it skips.
func settleAnswered(call []Entry, reasonAt func(int) error) {
	from := 0
	for i := range call {
		if e := &call[i]; e.isWithdrawn() && e.Route.Work && reasonAt(i) == nil {
			e.countAttempt()
			Settle(call[from:i], Consumed)
			Settle(call[i:i+1], Dropped)
			from = i + 1
		}
	}
	Settle(call[from:], Consumed)
}

// pageIn reads the persistent messages of a batch. If the disk cannot be read, the batch goes back to wait.
// A damaged message is given up, so that it does not hold up those behind it.
func (q *Queue) pageIn(b *batch, oneway bool) {
	b.hasPaged = slices.ContainsFunc(b.entries, func(e Entry) bool { return e.Message == nil })
	if !b.hasPaged {
		return
	}
	loaded := slices.Clone(b.entries) // others may look at the batch meanwhile
	damage, err := q.load(loaded)
	if err != nil {
		q.postpone(b)
		return
	}
	q.keepLoaded(b, loaded, damage, oneway)
	for i, cause := range damage {
		q.giveUpOn(loaded[i], cause)
	}
}

// postpone puts a batch back, for another try at the disk.
func (q *Queue) postpone(b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.takeBackOut()
	q.holdUntil = time.Now().Add(loadRetry)
	q.putBack(b.entries)
	b.entries = b.entries[:0]
}

// keepLoaded leaves a batch the entries that are still to be delivered, with their messages.
func (q *Queue) keepLoaded(b *batch, loaded []Entry, damage map[int]error, oneway bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.takeBackOut()
	found := b.entries[:0]
	for i, e := range b.entries {
		if damage[i] != nil {
			continue
		}
		e.Message = loaded[i].Message
		isGone := e.Message == nil // as is a job that has been erased meanwhile
		if isGone || e.isWithdrawn() {
			q.forget(&e)
			b.obsolete = append(b.obsolete, e)
		} else {
			found = append(found, e)
		}
	}
	clear(b.entries[len(found):])
	b.entries = found
	q.setOut(found, oneway)
}
