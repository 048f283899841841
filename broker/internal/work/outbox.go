package work

import (
	"sync"
	"sync/atomic"
)

// outbox holds the side effects that have not run yet. It is shared, so that effects keep their order.
// It needs no limit, because whoever adds an effect runs all of them before going on.
type outbox struct {
	// unfinished includes the effect that is running.
	unfinished atomic.Int64
	// flushing is held while effects run.
	flushing sync.Mutex

	mu      sync.Mutex
	waiting []func(*Unit)
}

func (o *outbox) add(effect func(*Unit)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.waiting = append(o.waiting, effect)
	o.unfinished.Add(1)
}

// flush returns when all earlier effects have run.
func (o *outbox) flush() {
	if o.unfinished.Load() == 0 {
		return
	}
	o.flushing.Lock()
	defer o.flushing.Unlock()
	unanswered := new(Unit) // nobody waits for what an effect stores
	for effects := o.take(); effects != nil; effects = o.take() {
		for _, effect := range effects {
			effect(unanswered)
			o.unfinished.Add(-1)
		}
	}
}

func (o *outbox) take() []func(*Unit) {
	o.mu.Lock()
	defer o.mu.Unlock()
	effects := o.waiting
	o.waiting = nil
	return effects
}
