package callback

import "time"

// A purge searches the whole queue, so one follows another only after purgeInterval
// if the queue is full, and after sweepDelay if nothing needs the room.
const (
	// purgeInterval is the least time between two purges of a full queue. A purge searches all entries.
	purgeInterval = time.Second
	// sweepDelay is how long expired entries stay if nothing needs their room.
	sweepDelay = time.Minute
)

// purge drops entries that have expired for good, and returns them. If there are many, the next purge is due at once.
func (q *Queue) purge() []Entry {
	now := time.Now()
	if q.nextPurge == 0 || now.UnixNano() < q.nextPurge {
		return nil
	}
	q.nextPurge = 0
	expired := q.extract(maxExtract, func(e *Entry) bool {
		if e.DestroyAt > now.UnixNano() {
			q.planPurge(max(e.DestroyAt, now.Add(purgeInterval).UnixNano()))
		}
		return e.isObsolete(now)
	})
	for i := range expired {
		q.forget(&expired[i])
	}
	if len(expired) == maxExtract {
		q.planPurge(now.Add(-sweepDelay).UnixNano())
	}
	return expired
}

// planPurge notes that an entry expires at a time, or with 0 never. It reports whether that brings the purge forward.
func (q *Queue) planPurge(at int64) (isSooner bool) {
	if at == 0 {
		return false
	}
	if q.nextPurge != 0 && q.nextPurge <= at {
		return false
	}
	q.nextPurge = at
	return true
}

// sweepAt returns when the queue purges by itself, or the zero time.
func (q *Queue) sweepAt() time.Time {
	if q.nextPurge == 0 {
		return time.Time{}
	}
	return time.Unix(0, q.nextPurge).Add(sweepDelay)
}
