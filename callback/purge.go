package callback

import "time"

// A purge searches the whole queue, so one follows another only after purgeInterval
// if the queue is full, and after sweepDelay if nothing needs the room.
const (
	purgeInterval = int64(time.Second)
	sweepDelay    = time.Minute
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
			q.planPurge(max(e.DestroyAt, now.UnixNano()+purgeInterval))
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

// planPurge reports whether the next purge is due sooner than it was.
func (q *Queue) planPurge(at int64) (isSooner bool) {
	if isSooner = at != 0 && (q.nextPurge == 0 || at < q.nextPurge); isSooner {
		q.nextPurge = at
	}
	return isSooner
}

// sweepAt returns when the queue purges by itself, or the zero time.
func (q *Queue) sweepAt() time.Time {
	if q.nextPurge == 0 {
		return time.Time{}
	}
	return time.Unix(0, q.nextPurge).Add(sweepDelay)
}
