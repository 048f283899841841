package memory

import "time"

const (
	// watchInterval is how often the state is looked at when nobody asks.
	watchInterval = time.Second
	// After a collection, the next waits collectionRest times as long as that one took, and at least minRest.
	collectionRest = 2
	minRest        = 10 * time.Millisecond
	// extraCollections come before the first refusal. Pooled buffers outlast two collections,
	// and those that an embedded NATS server has cached a third.
	extraCollections = 3
)

// collection is one run of the garbage collector that the budget has asked for.
type collection struct {
	// done is closed once the rest is set.
	done    chan struct{}
	live    int64
	endedAt time.Time
	took    time.Duration
}

func newCollection() *collection { return &collection{done: make(chan struct{})} }

// lastIfCurrent returns the latest collection, or nil if another might find less.
func (b *Budget) lastIfCurrent() *collection {
	b.mu.Lock()
	defer b.mu.Unlock()
	isRecent := time.Since(b.last.endedAt) < max(watchInterval, 20*b.last.took)
	if !isRecent || b.hasFreed.Load() {
		return nil
	}
	return b.last
}

// awaitCollection returns a collection that has begun after the call, or false if the budget has stopped.
func (b *Budget) awaitCollection() (*collection, bool) {
	b.mu.Lock()
	next := b.next
	b.mu.Unlock()
	signal(b.wantCollection)
	select {
	case <-next.done:
		return next, true
	case <-b.stopped:
		return nil, false
	}
}

// Run collects garbage when that is needed, and keeps the state, until stop is closed.
func (b *Budget) Run(stop <-chan struct{}) {
	defer close(b.stopped)
	watch := time.NewTicker(watchInterval)
	defer watch.Stop()
	for {
		select {
		case <-stop:
			return
		case <-b.wantUpdate:
			b.updateState(b.config.Gauge.Live())
		case <-watch.C:
			if b.State() == Full && b.lastIfCurrent() == nil {
				signal(b.wantCollection) // to notice when there is room again
			}
			b.updateState(b.config.Gauge.Live())
		case <-b.wantCollection:
			took := b.collect()
			rest := max(collectionRest*took, minRest)
			select {
			case <-stop:
			case <-time.After(rest):
			}
		}
	}
}

// collect runs the next collection, and returns how long it has taken.
func (b *Budget) collect() time.Duration {
	b.mu.Lock()
	c := b.next
	b.next = newCollection()
	b.mu.Unlock()

	began := time.Now()
	c.live = b.measure()
	b.updateState(c.live) // which may drop the caches
	for range extraCollections {
		if b.State() == Full || b.hasRoom(ToGrow, c.live) {
			break
		}
		c.live = b.measure()
		b.updateState(c.live)
	}
	c.endedAt = time.Now()
	c.took = c.endedAt.Sub(began)

	b.mu.Lock()
	b.last = c
	b.mu.Unlock()
	close(c.done)
	return c.took
}

func (b *Budget) measure() int64 {
	b.hasFreed.Store(false)
	b.config.Gauge.Collect()
	return b.config.Gauge.Live()
}

// updateState sets the state for this many live bytes, and tells the owner of a change.
func (b *Budget) updateState(live int64) {
	old := b.State()
	hasRefused := b.hasRefused.Swap(false)
	mayBeFull := hasRefused || old == Full
	staysTight := old != OK && live > b.share(tightUntil)
	state := OK
	switch {
	case mayBeFull && live > b.share(fullUntil):
		state = Full
	case staysTight || live > b.share(tightFrom):
		state = Tight
	}
	if state == old {
		return
	}
	if old == OK { // consumers get their time to show progress
		b.progressAt.Store(int64(time.Since(b.createdAt)))
	}
	b.state.Store(int32(state))
	b.config.Changed(state)
}
