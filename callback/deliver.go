package callback

import (
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// These bound a batch where the client sets no bound.
const (
	maxBatchEntries = 1024
	maxBatchBytes   = 1 << 20
)

// batch is the entries that one step of a queue works on.
type batch struct {
	entries []Entry
	// obsolete has those that were taken and are not to be delivered.
	obsolete []Entry
	// updates are the entries as the sender gets them.
	updates   []qos.Update
	queueSize int
	oneway    bool
	// hasPaged is set if the batch has persistent messages.
	hasPaged bool
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (b *batch) reset() {
	clear(b.entries)
	clear(b.obsolete)
	clear(b.updates)
	b.entries = b.entries[:0]
	b.obsolete = b.obsolete[:0]
	b.updates = b.updates[:0]
}

// take pops entries into a batch, in the order of delivery, up to the bounds or the first that is not accepted.
// The first entry may exceed maxBytes.
func (q *Queue) take(b *batch, maxEntries, maxBytes int64, accepts func(*Entry) bool) {
	var bytes int64
	for _, lane := range slices.Backward(q.lanes[:]) {
		for range lane.len() {
			e := lane.front()
			bytes += int64(e.Size)
			isTooLarge := bytes > maxBytes && len(b.entries) > 0
			if int64(len(b.entries)) >= maxEntries || isTooLarge || !accepts(e) {
				return
			}
			b.entries = append(b.entries, q.pop(lane))
		}
	}
}

// deliver sends one batch. The caller holds no lock.
func (q *Queue) deliver(link *attachment, b *batch) {
	if err := link.Sender.Ready(link.ctx); err != nil {
		q.conclude(link, err)
		return
	}
	q.fill(link, b)
	q.pageIn(b)
	Settle(b.obsolete, Dropped)
	if len(b.entries) > 0 {
		q.send(link, b)
		return
	}
	if b.hasPaged { // the batch has only removed entries, which the disk must keep up with
		q.config.Journal.Pace()
	}
}

// send makes the calls for a batch, until all are answered or one fails.
func (q *Queue) send(link *attachment, b *batch) {
	b.render()
	perCall := len(b.entries)
	if link.OneByOne {
		perCall = 1
	}
	for from := 0; from < len(b.entries); from += perCall {
		to := from + perCall
		call := b.entries[from:to]
		err := ErrConnectionLost
		if q.prepareCall(call) {
			err = link.Sender.Send(link.ctx, b.updates[from:to], b.oneway)
		}
		goesOn := q.answered(link, call, b.entries[from:], outcomeOf(err))
		if !goesOn {
			return
		}
		if err != nil { // the dead message must not wait for the rest of the batch
			q.config.Owner.Idle()
		}
	}
}

// fill takes the next entries that can share a call. It takes none if the link has been replaced or has failed.
func (q *Queue) fill(link *attachment, b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.link != link || !q.deliverable() || q.waiting == 0 {
		return
	}
	b.oneway = q.isOneway(q.nextLane().front())
	maxEntries, maxBytes := q.batchBounds(b.oneway && link.Streams)
	var paged int64
	q.take(b, maxEntries, maxBytes, func(e *Entry) bool {
		if e.Message == nil {
			paged += int64(e.Size)
		}
		fitsPage := paged <= q.config.PageBytes || len(b.entries) == 0
		return fitsPage && q.isOneway(e) == b.oneway
	})
	q.dropObsolete(b)
	q.setOut(b)
	b.queueSize = int(q.length)
}

func (q *Queue) isOneway(e *Entry) bool { return q.settings.Oneway || e.Route.Oneway }

// batchBounds returns the client's bounds for a call, or larger ones for a sender that cuts up a batch itself.
func (q *Queue) batchBounds(senderCuts bool) (maxEntries, maxBytes int64) {
	maxEntries = q.settings.Burst.MaxEntries
	if maxEntries < 0 || senderCuts {
		maxEntries = max(maxEntries, maxBatchEntries)
	}
	maxBytes = q.settings.Burst.MaxBytes
	if maxBytes <= 0 || senderCuts {
		maxBytes = maxBatchBytes
	}
	return max(maxEntries, 1), min(maxBytes, q.config.Memory.BatchBytes())
}

// dropObsolete moves the entries of a batch that are not to be delivered to b.obsolete.
func (q *Queue) dropObsolete(b *batch) {
	now := time.Now()
	due := b.entries[:0]
	for i := range b.entries {
		e := &b.entries[i]
		if e.isObsolete(now) {
			q.forget(e)
			b.obsolete = append(b.obsolete, *e)
		} else {
			due = append(due, *e)
		}
	}
	clear(b.entries[len(due):])
	b.entries = due
}

// setOut notes that the entries of a batch are out for delivery.
func (q *Queue) setOut(b *batch) {
	if len(b.entries) == 0 {
		return
	}
	q.out = b.entries
	if !b.oneway {
		return
	}
	for i := range b.entries {
		if e := &b.entries[i]; !e.Route.Unbounded {
			q.leaving.add(e, 1)
		}
	}
}

func (b *batch) render() {
	for i := range b.entries {
		update := b.entries[i].Update()
		update.Index = i
		update.QueueSize = b.queueSize
		b.updates = append(b.updates, update)
	}
}

// amendOut returns a copy of the entries that are out, for a caller that changes them.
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
