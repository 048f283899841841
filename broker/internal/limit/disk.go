package limit

import (
	"context"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/work"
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

// disk is what the guard knows of the store's disk. Persistent work is
// refused before that is full, so that consumers can still empty it.
type disk struct {
	mu sync.Mutex
	// credit is what may be admitted until the next look is due.
	credit int64
	lookAt time.Time
	free   int64
	isFull bool
	// filled wakes the goroutine that waits for room.
	filled chan struct{}
}

// admitToDisk refuses so many more bytes if they would leave less than limits.diskFree.
// It may be called under any lock.
func (g *Guard) admitToDisk(bytes int64) error {
	if g.config.DiskFree == 0 {
		return nil
	}
	d := &g.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	d.credit -= bytes + rowCost
	if d.credit >= 0 && time.Now().Before(d.lookAt) {
		return nil
	}
	if g.lookAtDisk(bytes) {
		return nil
	}
	const text = "the store's disk has %d bytes free, and %d must stay free (limits.diskFree)"
	return qos.ErrOverflowBytes.Errorf(text, d.free, g.config.DiskFree)
}

// AdmitConsumer refuses a persistent session or subscription on a full disk. Those may use
// half of the reserve, since they are small and may have come to make room.
func (g *Guard) AdmitConsumer() error {
	err := g.admitToDisk(0)
	g.disk.mu.Lock()
	defer g.disk.mu.Unlock()
	if g.disk.free >= g.config.DiskFree/2 {
		return nil
	}
	return err
}

// lookAtDisk reports whether so many more bytes fit, and announces a new state. The caller holds the disk's lock.
func (g *Guard) lookAtDisk(bytes int64) (fits bool) {
	d := &g.disk
	free, isKnown := g.config.Store.FreeBytes()
	room := free - g.config.DiskFree - bytes
	if !isKnown {
		room = maxDiskCredit
	}
	d.free = free
	d.credit = min(room/4, maxDiskCredit)
	d.lookAt = time.Now().Add(diskLookInterval)
	fits = room >= 0
	switch {
	case !fits && !d.isFull && g.config.DiskFree > 0:
		g.noteFullDisk()
	case room >= maxDiskCredit && d.isFull: // not sooner, or the state would change with each message
		g.noteRoomOnDisk()
	}
	return fits
}

func (g *Guard) noteFullDisk() {
	g.disk.isFull = true
	g.config.Log.Warn("the disk is nearly full; persistent work is refused",
		"free", g.disk.free, "limits.diskFree", g.config.DiskFree)
	select {
	case g.disk.filled <- struct{}{}:
	default:
	}
	g.config.Emit(event.Event{Kind: event.DiskState, Detail: "full"})
}

func (g *Guard) noteRoomOnDisk() {
	g.disk.isFull = false
	g.config.Log.Info("the disk has room again", "free", g.disk.free, "limits.diskFree", g.config.DiskFree)
	g.config.Emit(event.Event{Kind: event.DiskState, Detail: "ok"})
}

// CheckDisk looks at the disk, and returns its free bytes and whether it counts as full. The caller holds no lock.
func (g *Guard) CheckDisk() (free int64, isFull bool) {
	g.config.Work.Run(func(*work.Unit) {
		g.disk.mu.Lock()
		defer g.disk.mu.Unlock()
		g.lookAtDisk(0)
		free = g.disk.free
		isFull = g.disk.isFull
	})
	return free, isFull
}

// watchDisk notices when a full disk has room again, though nobody tries to publish.
func (g *Guard) watchDisk(ctx context.Context) {
	for {
		var again <-chan time.Time
		if _, isFull := g.CheckDisk(); isFull {
			again = time.After(diskLookInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-again:
		case <-g.disk.filled:
		}
	}
}
