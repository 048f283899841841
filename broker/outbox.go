package broker

import (
	"sync"
	"sync/atomic"
)

// outbox runs work that arose under a lock once that is released, in order.
// Whoever adds work catches up before going on, which is what bounds it.
type outbox struct {
	// unfinished includes the work that is running.
	unfinished atomic.Int64
	running    sync.Mutex

	mu   sync.Mutex
	work []func()
}

// later adds work, which may add more but must not catch up.
func (o *outbox) later(f func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.work = append(o.work, f)
	o.unfinished.Add(1)
}

// catchUp returns when all earlier work is done. The caller holds no lock.
func (o *outbox) catchUp() {
	if o.unfinished.Load() == 0 {
		return
	}
	o.running.Lock()
	defer o.running.Unlock()
	for work := o.take(); work != nil; work = o.take() {
		for _, f := range work {
			f()
			o.unfinished.Add(-1)
		}
	}
}

func (o *outbox) take() (work []func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	work, o.work = o.work, nil
	return work
}
