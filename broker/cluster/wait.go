package cluster

import (
	"context"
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
