package dead

import (
	"context"
	"slices"
	"sync"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// closingQueues lists the closed queues that are still turning their messages into dead ones.
type closingQueues struct {
	mu      sync.Mutex
	emptied []<-chan struct{}
}

// CloseQueue ends a queue. Its owner passes what is left in it to [Handler.Add], in the queue's goroutine.
func (h *Handler) CloseQueue(q *callback.Queue, cause error) {
	emptied := q.Close(cause)
	if emptied == nil {
		return
	}
	c := &h.closing
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.emptied) == cap(c.emptied) {
		c.emptied = slices.DeleteFunc(c.emptied, isClosed)
		c.emptied = slices.Grow(c.emptied, len(c.emptied)) // so that the next sweep is far off
	}
	c.emptied = append(c.emptied, emptied)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// AwaitClosedQueues returns when the queues that have been closed so far are empty.
// A call on dead messages waits for that, so that it finds those of a session that has just ended.
func (h *Handler) AwaitClosedQueues(ctx context.Context) error {
	h.closing.mu.Lock()
	listed := slices.Clone(h.closing.emptied)
	h.closing.mu.Unlock()
	for _, emptied := range listed {
		select {
		case <-emptied:
		case <-ctx.Done():
			return qos.AsError(ctx.Err(), qos.ErrCommunication)
		}
	}
	return nil
}
