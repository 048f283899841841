package broker

import (
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/qos"
)

const (
	// diskLookInterval is the longest time between two looks at the disk while it is written or full.
	diskLookInterval = time.Second
	// maxDiskCredit bounds the bytes that are admitted between two looks.
	maxDiskCredit = 4 << 20
	// rowCost is roughly what a message takes on disk beyond its size, with its places in queues.
	rowCost = 1 << 10
)

// diskGuard refuses persistent work before the store's disk is full, so that consumers can still empty it.
type diskGuard struct {
	mu sync.Mutex
	// credit is what may be admitted until the next look is due.
	credit int64
	lookAt time.Time
	free   int64
	isFull bool
	// filled wakes the goroutine that waits for room.
	filled chan struct{}
}

// admitToDisk refuses so many more bytes if they would leave less than limits.diskFree. It may be called under any lock.
func (b *Broker) admitToDisk(bytes int64) error {
	least := b.config.Limits.DiskFree
	if least == 0 {
		return nil
	}
	g := &b.disk
	g.mu.Lock()
	defer g.mu.Unlock()
	g.credit -= bytes + rowCost
	if g.credit >= 0 && time.Now().Before(g.lookAt) {
		return nil
	}
	if b.lookAtDisk(bytes) {
		return nil
	}
	return qos.ErrOverflowBytes.Errorf("the store's disk has %d bytes free, and %d must stay free (limits.diskFree)", g.free, least)
}

// admitConsumerToDisk is admitToDisk for a session or a subscription. Those may use
// half of the reserve, since they are small and may have come to make room.
func (b *Broker) admitConsumerToDisk() error {
	err := b.admitToDisk(0)
	g := &b.disk
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.free >= b.config.Limits.DiskFree/2 {
		return nil
	}
	return err
}

// lookAtDisk reports whether so many more bytes fit, and announces a new state. The caller holds the guard's lock.
func (b *Broker) lookAtDisk(bytes int64) (fits bool) {
	g := &b.disk
	free, isKnown := b.store.FreeBytes()
	room := free - b.config.Limits.DiskFree - bytes
	if !isKnown {
		room = maxDiskCredit
	}
	g.free = free
	g.credit = min(room/4, maxDiskCredit)
	g.lookAt = time.Now().Add(diskLookInterval)
	fits = room >= 0
	switch {
	case !fits && !g.isFull && b.config.Limits.DiskFree > 0:
		b.setDiskFull(true)
	case room >= maxDiskCredit && g.isFull: // not sooner, or the state would change with each message
		b.setDiskFull(false)
	}
	return fits
}

func (b *Broker) setDiskFull(isFull bool) {
	g := &b.disk
	g.isFull = isFull
	figures := []any{"free", g.free, "limits.diskFree", b.config.Limits.DiskFree}
	if isFull {
		b.log.Warn("the disk is nearly full; persistent work is refused", figures...)
		select {
		case g.filled <- struct{}{}:
		default:
		}
	} else {
		b.log.Info("the disk has room again", figures...)
	}
	b.emit(event.Event{Kind: event.DiskState, Detail: diskState(isFull)})
}

func diskState(isFull bool) string {
	if isFull {
		return "full"
	}
	return "ok"
}

// checkDisk looks at the disk, and returns its free bytes and whether it counts as full.
func (b *Broker) checkDisk() (free int64, isFull bool) {
	defer b.outbox.catchUp()
	g := &b.disk
	g.mu.Lock()
	defer g.mu.Unlock()
	b.lookAtDisk(0)
	return g.free, g.isFull
}

// watchDisk notices when a full disk has room again, though nobody tries to publish.
func (b *Broker) watchDisk() {
	for {
		var again <-chan time.Time
		if _, isFull := b.checkDisk(); isFull {
			again = time.After(diskLookInterval)
		}
		select {
		case <-b.done:
			return
		case <-again:
		case <-b.disk.filled:
		}
	}
}
