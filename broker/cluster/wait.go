package cluster

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// pollInterval is the pause of a node that waits for news.
const pollInterval = 50 * time.Millisecond

// pause sleeps, and reports whether ctx has lasted that long.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// warningInterval keeps a trouble that lasts from flooding the log.
const warningInterval = 10 * time.Second

// laterWarnings limits the warnings of one trouble.
// It allows the first only after an interval, since an election is over by then.
func laterWarnings() *rate.Limiter {
	warnings := rate.NewLimiter(rate.Every(warningInterval), 1)
	warnings.Allow()
	return warnings
}

// briefPause is the pause of a node whose clients wait meanwhile.
const briefPause = 5 * time.Millisecond

// await polls for a condition, and reports whether it has come true before ctx has ended.
func await(ctx context.Context, isTrue func() bool) bool {
	for !isTrue() {
		if !pause(ctx, briefPause) {
			return false
		}
	}
	return true
}

// signal wakes one goroutine. Notifications that it has not taken yet count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait is [pause], but a notification ends it.
func (s signal) wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-s:
	case <-time.After(d):
	}
	return true
}

// inBackground runs work until stop is called, which waits for it. Stopping again does nothing.
func inBackground(ctx context.Context, work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var working sync.WaitGroup
	working.Go(func() { work(ctx) })
	return func() {
		cancel()
		working.Wait()
	}
}

// longestElection is how long JetStream takes at most to replace the leader of a stream, unless the vote is split.
const longestElection = 10 * time.Second
