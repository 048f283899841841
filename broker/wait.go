package broker

import (
	"context"

	"github.com/xbroker/xbroker/broker/internal/work"
)

// WithWaitNotice returns a context whose call runs notice before it waits. By
// then it has taken effect, and a protocol may begin the client's next call.
func WithWaitNotice(ctx context.Context, notice func()) context.Context {
	return work.WithWaitNotice(ctx, notice)
}

// GiveWaitNotice runs the notices of a context, for a call that is about to wait.
func GiveWaitNotice(ctx context.Context) { work.GiveWaitNotice(ctx) }

// beginWait is for a call that takes long in any case. It counts the call, and gives notice.
func (s *Session) beginWait(ctx context.Context) (end func(), err error) {
	end, err = s.state.BeginWait()
	if err != nil {
		return nil, err
	}
	GiveWaitNotice(ctx)
	return end, nil
}
