package broker

import (
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/persistence"
)

// fence hands out the sequences of locks. They follow the clock, and the store
// has a ceiling above them all, so they rise across restarts whatever the clock does.
type fence struct {
	clock clock.Clock

	mu      sync.Mutex
	ceiling int64
	// raised is the commit that stores the ceiling, or nil.
	raised *persistence.Commit
}

// fenceReserve is how far the ceiling is raised, which spares most grants the disk.
const fenceReserve = int64(time.Minute)

func (b *Broker) nextSequence() int64 {
	f := &b.fence
	f.mu.Lock()
	defer f.mu.Unlock()
	sequence := f.clock.Next()
	if sequence > f.ceiling {
		f.ceiling = sequence + fenceReserve
		b.store.PutFence(f.ceiling)
		f.raised = b.store.Commit()
	}
	return sequence
}

// awaitFence returns once no restart can repeat the sequences so far.
func (b *Broker) awaitFence() error {
	f := &b.fence
	f.mu.Lock()
	raised := f.raised
	f.mu.Unlock()
	if raised.Wait() == nil {
		return nil
	}
	return b.store.Commit().Wait() // the store may have caught up since
}
