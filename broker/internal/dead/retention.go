package dead

import (
	"context"
	"time"
)

// retentionRest is the least time between two rounds of retention, so that each has more than one letter to remove.
const retentionRest = 50 * time.Millisecond

func (k *Keeper) wake() {
	select {
	case k.due <- struct{}{}:
	default:
	}
}

// isOverSize needs k.mu.
func (k *Keeper) isOverSize() bool {
	return k.config.MaxBytes > 0 && k.figures.Bytes > k.config.MaxBytes
}

// SetMemoryBytes changes the room for transient letters, and drops the oldest beyond it.
func (k *Keeper) SetMemoryBytes(limit int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.memoryBytes = limit
	k.fitTransient()
}

// fitTransient needs k.mu. It does not leave MaxBytes to the next round, by when a flood would be far beyond it.
func (k *Keeper) fitTransient() {
	isBeyondMaxBytes := func() bool {
		return k.config.MaxBytes > 0 && k.transient.contentBytes() > k.config.MaxBytes
	}
	for k.transient.bytes > k.memoryBytes || isBeyondMaxBytes() {
		k.count(k.transient.popOldest(), -1)
		k.figures.Discarded++
		k.wake() // to report it
	}
}

// Run removes the oldest letters beyond the limits, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var reported int64
	for {
		k.removing.Lock()
		next, err := k.retain(ctx)
		k.removing.Unlock()
		if err != nil { // the store has logged why
			next = time.Now().Add(reportInterval)
		}
		if discarded := k.Figures().Discarded; discarded > reported {
			reported = discarded
			k.report(discarded)
		}
		if !k.await(ctx, next) {
			return
		}
	}
}

func (k *Keeper) report(discarded int64) {
	k.reports.Do(func() {
		k.config.Log.Warn("the oldest dead messages are discarded, "+
			"by deadMessages.maxBytes, deadMessages.maxAge or for lack of memory",
			"sinceStart", discarded)
	})
}

// await waits for a call or for a time, which is zero for never. It reports whether ctx has lasted.
func (k *Keeper) await(ctx context.Context, until time.Time) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(retentionRest):
	}
	var overdue <-chan time.Time
	if !until.IsZero() {
		overdue = time.After(time.Until(until))
	}
	select {
	case <-ctx.Done():
		return false
	case <-overdue:
	case <-k.due:
	}
	return true
}

// retain removes what is beyond the limits, and returns when the next letter is too old, or the zero time.
// The caller holds k.removing.
func (k *Keeper) retain(ctx context.Context) (next time.Time, err error) {
	if k.Figures().Kept == 0 {
		return next, nil
	}
	now := time.Now()
	err = k.scan(ctx, func(l *Letter) (goOn bool, err error) {
		expires := k.expiryOf(l, now)
		isTooOld := !expires.IsZero() && !expires.After(now)
		if isTooOld || k.needsRoom() {
			k.discard(l)
			return true, nil
		}
		if next.IsZero() || expires.Before(next) {
			next = expires
		}
		isFromTheFuture := l.Died > now.UnixNano() && !k.isOfThisRun(l) // so that later ones may be due sooner
		return isFromTheFuture && k.config.MaxAge > 0, nil
	})
	if k.config.MaxAge > 0 && next.IsZero() { // for those that have come meanwhile
		next = now.Add(k.config.MaxAge)
	}
	return next, err
}

// expiryOf returns the zero time for never. A letter that a wrong clock has dated ahead counts from the start.
func (k *Keeper) expiryOf(l *Letter, now time.Time) time.Time {
	if k.config.MaxAge <= 0 {
		return time.Time{}
	}
	died := time.Unix(0, l.Died)
	if died.After(now) && !k.isOfThisRun(l) {
		died = k.opened
	}
	return died.Add(k.config.MaxAge)
}

func (k *Keeper) isOfThisRun(l *Letter) bool { return l.ID > k.inheritedID }

func (k *Keeper) needsRoom() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.isOverSize()
}

func (k *Keeper) discard(l *Letter) {
	if k.remove(l) {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.figures.Discarded++
	}
}
