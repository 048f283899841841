package broker

import (
	"context"
	"slices"
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// dyingQueues lists the closed queues that are still turning their messages into dead ones.
// A call on dead messages waits for them, so that it finds those of a session that has just ended.
type dyingQueues struct {
	mu      sync.Mutex
	emptied []<-chan struct{}
}

// add accepts nil.
func (d *dyingQueues) add(emptied <-chan struct{}) {
	if emptied == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.emptied) == cap(d.emptied) {
		d.emptied = slices.DeleteFunc(d.emptied, isClosed)
		d.emptied = slices.Grow(d.emptied, len(d.emptied)) // so that the next sweep is far off
	}
	d.emptied = append(d.emptied, emptied)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// await waits for the queues that are listed now.
func (d *dyingQueues) await(ctx context.Context) error {
	d.mu.Lock()
	listed := slices.Clone(d.emptied)
	d.mu.Unlock()
	for _, emptied := range listed {
		select {
		case <-emptied:
		case <-ctx.Done():
			return qos.AsError(ctx.Err(), qos.ErrCommunication)
		}
	}
	return nil
}
