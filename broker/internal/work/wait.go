package work

import (
	"context"
	"time"

	"github.com/xbroker/xbroker/qos"
)

type waitNoticeKey struct{}

// WithWaitNotice returns a context whose call runs notice before it waits.
func WithWaitNotice(ctx context.Context, notice func()) context.Context {
	return context.WithValue(ctx, waitNoticeKey{}, func() {
		notice()
		GiveWaitNotice(ctx)
	})
}

// GiveWaitNotice runs the notices of a context, for a call that is about to wait.
func GiveWaitNotice(ctx context.Context) {
	if notice, hasNotice := ctx.Value(waitNoticeKey{}).(func()); hasNotice {
		notice()
	}
}

// ErrGivenUp is the error of a call whose context has ended.
var ErrGivenUp = qos.ErrNoConnection.Errorf("the caller has stopped waiting")

// Timeout returns a channel that fires after a time, and never for zero or less.
func Timeout(wait time.Duration) <-chan time.Time {
	if wait <= 0 {
		return nil
	}
	return time.After(wait)
}

// Wait is what a call waits for, and for how long.
type Wait struct {
	Event    <-chan struct{}
	Deadline <-chan time.Time
	// Abort ends the wait with the error Aborted. It may be nil.
	Abort   <-chan struct{}
	Aborted error
}

// Await gives notice and waits. It also ends with the call's context, and when the broker stops.
func (r *Runner) Await(ctx context.Context, wait Wait) (isOverdue bool, err error) {
	GiveWaitNotice(ctx)
	select {
	case <-wait.Event:
		return false, nil
	case <-wait.Deadline:
		return true, nil
	case <-wait.Abort:
		return false, wait.Aborted
	case <-ctx.Done():
		return false, ErrGivenUp
	case <-r.ctx.Done():
		return false, ErrStopping
	}
}
