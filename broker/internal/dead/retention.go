package dead

import (
	"context"
	"time"
)

// retentionRest is the least time between two rounds of retention, so that each has more than one letter to remove.
const retentionRest = 50 * time.Millisecond

// Run removes the oldest letters beyond the limits, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var reported int64
	for {
		k.removing.Lock()
		nextRound, err := k.enforceLimits(ctx)
		k.removing.Unlock()
		if err != nil { // the store has logged why
			nextRound = time.Now().Add(reportInterval)
		}
		discarded := k.Figures().Discarded
		if discarded > reported {
			reported = discarded
			k.reportDiscarded(discarded)
		}
		if !k.awaitRound(ctx, nextRound) {
			return
		}
	}
}

func (k *Keeper) reportDiscarded(count int64) {
	const message = "the oldest dead messages are discarded, " +
		"by deadMessages.maxBytes, deadMessages.maxAge or for lack of memory"
	k.reports.Do(func() { k.config.Log.Warn(message, "sinceStart", count) })
}

// wakeRetention has [Keeper.Run] begin a round soon.
func (k *Keeper) wakeRetention() {
	select {
	case k.retentionDue <- struct{}{}:
	default: // one is due already
	}
}

// awaitRound rests, and then waits until it is woken or a time has come, which is zero for never.
// It reports false if ctx has ended.
func (k *Keeper) awaitRound(ctx context.Context, planned time.Time) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(retentionRest):
	}
	var timeHasCome <-chan time.Time
	if !planned.IsZero() {
		timeHasCome = time.After(time.Until(planned))
	}
	select {
	case <-ctx.Done():
		return false
	case <-timeHasCome:
		return true
	case <-k.retentionDue:
		return true
	}
}

// enforceLimits is one round of retention. It returns when the next letter will be too old, or the zero time.
// The caller holds k.removing.
func (k *Keeper) enforceLimits(ctx context.Context) (time.Time, error) {
	if k.Figures().Kept == 0 {
		return time.Time{}, nil
	}
	now := time.Now()
	hasMaxAge := k.config.MaxAge > 0
	var nextExpiry time.Time
	err := k.scan(ctx, func(l *Letter) (goOn bool, err error) {
		expiry := k.expiryOf(l, now)
		isTooOld := hasMaxAge && !expiry.After(now)
		if isTooOld || k.exceedsMaxBytes(k.Figures().Bytes) {
			k.discard(l)
			return true, nil
		}
		if nextExpiry.IsZero() || expiry.Before(nextExpiry) {
			nextExpiry = expiry
		}
		// The first letter that may stay ends the round, unless those after it may be due sooner.
		return hasMaxAge && k.isDatedAhead(l, now), nil
	})
	if hasMaxAge && nextExpiry.IsZero() { // for the letters that have come meanwhile
		nextExpiry = now.Add(k.config.MaxAge)
	}
	return nextExpiry, err
}

// expiryOf returns when a letter is too old, or the zero time for never.
// One that is dated ahead counts from the keeper's start.
func (k *Keeper) expiryOf(l *Letter, now time.Time) time.Time {
	if k.config.MaxAge <= 0 {
		return time.Time{}
	}
	if k.isDatedAhead(l, now) {
		return k.openedAt.Add(k.config.MaxAge)
	}
	return time.Unix(0, l.Died).Add(k.config.MaxAge)
}

// isDatedAhead reports whether an earlier keeper, by a wrong clock, has dated a letter in the future.
func (k *Keeper) isDatedAhead(l *Letter, now time.Time) bool {
	return l.ID <= k.lastInheritedID && l.Died > now.UnixNano()
}

func (k *Keeper) exceedsMaxBytes(bytes int64) bool {
	return k.config.MaxBytes > 0 && bytes > k.config.MaxBytes
}

// discard removes a letter for the sake of a limit. The caller holds k.removing.
func (k *Keeper) discard(l *Letter) {
	if !k.remove(l) {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.figures.Discarded++
}

// SetMemoryBytes changes the room for transient letters, and discards the oldest beyond it.
func (k *Keeper) SetMemoryBytes(limit int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.memoryLimit = limit
	k.trimTransient()
}

// trimTransient discards the oldest transient letters until the rest fit into memory. It applies MaxBytes to
// them too, since a flood would be far beyond that by the next round. The caller holds k.mu.
func (k *Keeper) trimTransient() {
	for k.transient.memoryBytes > k.memoryLimit || k.exceedsMaxBytes(k.transient.contentBytes()) {
		k.countOut(k.transient.popOldest())
		k.figures.Discarded++
		k.wakeRetention() // to report it
	}
}
