package broker

import (
	"context"
	"time"

	"github.com/xbroker/xbroker/qos"
)

type waitNoticeKey struct{}

// WithWaitNotice returns a context whose call runs notice before it waits. By
// then it has taken effect, and a protocol may begin the client's next call.
func WithWaitNotice(ctx context.Context, notice func()) context.Context {
	return context.WithValue(ctx, waitNoticeKey{}, func() {
		notice()
		GiveWaitNotice(ctx)
	})
}

// GiveWaitNotice runs the notices of a context, for a call that is about to wait.
func GiveWaitNotice(ctx context.Context) {
	if notice, ok := ctx.Value(waitNoticeKey{}).(func()); ok {
		notice()
	}
}

// beginWait counts a call that may wait, and keeps the session alive until its end.
func (s *Session) beginWait() (end func(), err error) {
	b := s.broker
	if limit := b.config.Limits.WaitingCalls; b.waitingCalls.Add(1) > limit {
		b.waitingCalls.Add(-1)
		return nil, qos.ErrOverflow.Errorf("%d calls are waiting, the broker's limit (limits.waitingCalls)", limit)
	}
	release := s.life.Hold()
	return func() {
		release()
		b.waitingCalls.Add(-1)
	}, nil
}

// after returns a channel that never fires for zero or less.
func after(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return time.After(d)
}

// await waits for an event on behalf of a session, which is nil during a login.
func (b *Broker) await(ctx context.Context, s *Session, event <-chan struct{}, deadline <-chan time.Time) (overdue bool, err error) {
	var ended <-chan struct{}
	if s != nil {
		ended = s.done
	}
	GiveWaitNotice(ctx)
	select {
	case <-event:
		return false, nil
	case <-deadline:
		return true, nil
	case <-ctx.Done():
		return false, errGivenUp
	case <-ended:
		return false, errNoSession
	case <-b.done:
		return false, errStopping
	}
}

var errGivenUp = qos.ErrNoConnection.Errorf("the caller has stopped waiting")
