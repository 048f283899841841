package callback

import (
	"cmp"

	"github.com/xbroker/xbroker/qos"
)

// rowOverhead is roughly what a persistent message takes on disk beyond its size.
const rowOverhead = 128

// Amount is some messages, as the limits of a queue count them.
type Amount struct {
	Length int64
	// These are the number and the bytes of the persistent ones, and the bytes of the others.
	persistentLength, persistentBytes, transientBytes int64
}

// Add counts a message in, or with the sign -1 out.
func (a *Amount) Add(size int64, persistent bool, sign int64) {
	a.Length += sign
	if persistent {
		a.persistentLength += sign
		a.persistentBytes += sign * size
	} else {
		a.transientBytes += sign * size
	}
}

func (a *Amount) add(e *Entry, sign int64) { a.Add(int64(e.Size), e.IsPersistent(), sign) }

// HasTransient reports whether some messages are not persistent.
func (a *Amount) HasTransient() bool { return a.Length > a.persistentLength }

// Bytes returns the size of all messages.
func (a *Amount) Bytes() int64 { return a.persistentBytes + a.transientBytes }

func (a *Amount) diskBytes() int64 { return a.persistentBytes + a.persistentLength*rowOverhead }

// Limits are those of one queue.
type Limits struct {
	qos.Queue
	// DiskBytes bounds the persistent messages, unless MaxBytes is stated. Zero is no limit.
	DiskBytes int64
}

func (l *Limits) transientBytes() int64 { return cmp.Or(l.TransientBytes, qos.DefaultTransientBytes) }

// limit names one of the limits.
type limit int

const (
	noLimit limit = iota
	entriesLimit
	bytesLimit
	diskLimit
	transientLimit
)

// exceeded returns the limit that one more message would exceed.
func (l *Limits) exceeded(held Amount, size int64, persistent bool) limit {
	held.Add(size, persistent, 1)
	switch {
	case l.MaxEntries > 0 && held.Length > l.MaxEntries:
		return entriesLimit
	case l.MaxBytes > 0 && held.Bytes() > l.MaxBytes:
		return bytesLimit
	case l.MaxBytes > 0:
		return noLimit
	case persistent && l.DiskBytes > 0 && held.diskBytes() > l.DiskBytes:
		return diskLimit
	case !persistent && held.transientBytes > l.transientBytes():
		return transientLimit
	default:
		return noLimit
	}
}

// Admit returns the error of a full queue unless one more message fits beside those that are held.
func (l *Limits) Admit(held Amount, size int64, persistent bool) error {
	switch l.exceeded(held, size, persistent) {
	case entriesLimit:
		return qos.ErrOverflowEntries.Errorf("the queue is full with %d messages (maxEntries)", l.MaxEntries)
	case bytesLimit:
		return qos.ErrOverflowBytes.Errorf("the queue would exceed %d bytes (maxBytes)", l.MaxBytes)
	case diskLimit:
		return qos.ErrOverflowBytes.Errorf("the queue would exceed %d bytes on disk (limits.queueDiskBytes)", l.DiskBytes)
	case transientLimit:
		return qos.ErrOverflowBytes.Errorf("the queue would exceed %d bytes in memory (maxBytes)", l.transientBytes())
	default:
		return nil
	}
}

// Fill returns the share of the nearest limit of bytes that is used, from 0 to 1.
func (l *Limits) Fill(held Amount) float64 {
	if l.MaxBytes > 0 {
		return float64(held.Bytes()) / float64(l.MaxBytes)
	}
	fill := float64(held.transientBytes) / float64(l.transientBytes())
	if l.DiskBytes > 0 {
		fill = max(fill, float64(held.diskBytes())/float64(l.DiskBytes))
	}
	return fill
}

// occupied returns what counts against the limits.
func (q *Queue) occupied() Amount {
	return Amount{
		Length:           q.bounded.Length - q.leaving.Length,
		persistentLength: q.bounded.persistentLength - q.leaving.persistentLength,
		persistentBytes:  q.bounded.persistentBytes - q.leaving.persistentBytes,
		transientBytes:   q.bounded.transientBytes - q.leaving.transientBytes,
	}
}

func (q *Queue) fits(e *Entry) bool {
	isWithinLimits := q.limits.exceeded(q.occupied(), int64(e.Size), e.IsPersistent()) == noLimit
	return isWithinLimits && (e.IsPersistent() || !q.config.Budget.denies(q.inMemory, int64(e.Size)))
}

// overflow returns the error for an entry that does not fit.
func (q *Queue) overflow(e *Entry) error {
	if err := q.limits.Admit(q.occupied(), int64(e.Size), e.IsPersistent()); err != nil {
		return err
	}
	return qos.ErrOverflowBytes.Errorf("all queues together have %d bytes, and this one more than its share (limits.queuedBytes)",
		q.config.Budget.Limit)
}

func (q *Queue) canHold(e *Entry) bool {
	return q.limits.exceeded(Amount{}, int64(e.Size), e.IsPersistent()) == noLimit
}

// CanHold reports whether an entry would fit if the queue were empty.
func (q *Queue) CanHold(e Entry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.canHold(&e)
}

// CanStretchFor reports whether an entry that was accepted before may go beyond the
// limits. It may while the queue has less than a queue without stated limits would hold.
func (q *Queue) CanStretchFor(e Entry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	unstated := Limits{DiskBytes: q.limits.DiskBytes}
	return q.fits(&e) || unstated.exceeded(q.occupied(), int64(e.Size), e.IsPersistent()) == noLimit
}

// Room returns the error of a full queue if an entry does not fit. The caller holds no topic's lock.
func (q *Queue) Room(e Entry) error {
	q.mu.Lock()
	expired, err := q.findRoom(&e)
	q.mu.Unlock()
	Settle(expired, Dropped)
	return err
}

// findRoom drops and returns expired entries if they are in the way.
func (q *Queue) findRoom(e *Entry) (expired []Entry, err error) {
	if q.fits(e) {
		return nil, nil
	}
	expired = q.purge()
	if q.fits(e) {
		return expired, nil
	}
	return expired, q.overflow(e)
}

// Reserve holds room for an entry, or returns the error of a full queue. The caller
// goes on with [Queue.PutReserved] or [Queue.Unreserve], and settles the expired entries
// as those that [Queue.Put] returns. The entry needs no route yet.
func (q *Queue) Reserve(e Entry) (expired []Entry, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if e.Route == nil || q.replaceable(&e) == nil {
		expired, err = q.findRoom(&e)
	}
	if err == nil {
		q.bounded.add(&e, 1)
	}
	return expired, err
}

// Unreserve undoes [Queue.Reserve].
func (q *Queue) Unreserve(e Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.bounded.add(&e, -1)
}
