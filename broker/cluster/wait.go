package cluster

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// pollInterval is the pause of a node that waits for news.
const pollInterval = 50 * time.Millisecond

// pause reports whether ctx has lasted that long.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// reportInterval keeps a trouble that lasts from flooding the log.
const reportInterval = 10 * time.Second

// laterReports allows the first only after an interval, since an election is over by then.
func laterReports() *rate.Limiter {
	reports := rate.NewLimiter(rate.Every(reportInterval), 1)
	reports.Allow()
	return reports
}

// briefPause is that of a node whose clients wait meanwhile.
const briefPause = 5 * time.Millisecond

// await reports whether something that nobody announces has come true before ctx has ended.
func await(ctx context.Context, isTrue func() bool) bool {
	for !isTrue() {
		if !pause(ctx, briefPause) {
			return false
		}
	}
	return true
}

// bell wakes one goroutine. Rings that it has not heard yet count as one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// wait is [pause], but a ring ends it.
func (b bell) wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-b:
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
