package lock

import (
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/persistence"
)

// fenceReserve is how far the ceiling is raised, which spares most grants the disk.
const fenceReserve = int64(time.Minute)

// fence hands out the sequences of grants. They follow the clock, and the store
// has a ceiling above them all, so they rise across restarts whatever the clock does.
type fence struct {
	store *persistence.Store
	clock clock.Clock

	mu      sync.Mutex
	ceiling int64
	// raised is the commit that stores the ceiling, or nil.
	raised *persistence.Commit
}

func (f *fence) next() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	sequence := f.clock.Next()
	if sequence > f.ceiling {
		f.ceiling = sequence + fenceReserve
		f.store.PutFence(f.ceiling)
		f.raised = f.store.Commit()
	}
	return sequence
}

// await returns once no restart can repeat the sequences so far.
func (f *fence) await() error {
	f.mu.Lock()
	raised := f.raised
	f.mu.Unlock()
	if raised.Wait() == nil {
		return nil
	}
	return f.store.Commit().Wait() // the store may have caught up since
}
