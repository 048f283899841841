// Package limit keeps the broker within its memory and its disk.
// Whatever would make either grow asks its [Guard] first.
package limit

import (
	"context"
	"log/slog"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/broker/memory"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Config is what a guard works with.
type Config struct {
	// MemoryBytes is the budget, and DiskFree the room that must stay on the store's disk. Zero is no limit.
	MemoryBytes, DiskFree int64
	// ResultBytes bounds the messages that one call returns.
	ResultBytes int64

	Store *persistence.Store
	Work  *work.Runner
	Log   *slog.Logger
	Emit  func(event.Event)
	// WouldGrow reports whether publishing a message on its topic is likely to leave more in memory than there was.
	WouldGrow func(*qos.Message) bool
	// Sessions returns how many there are.
	Sessions func() int
	// SetDeadBytes changes the memory for transient dead messages.
	SetDeadBytes func(int64)
}

// Guard admits or refuses what needs memory or disk. Its methods are safe for concurrent use.
type Guard struct {
	config Config
	memory *memory.Budget
	disk   disk
}

// NewGuard returns a guard that has sized the caches, and must be started.
func NewGuard(config Config) *Guard {
	g := &Guard{config: config}
	g.memory = memory.New(memory.Config{Limit: config.MemoryBytes, Gauge: memory.Process{}, Changed: g.memoryChanged})
	g.disk.filled = make(chan struct{}, 1)
	g.sizeCaches()
	return g
}

// Start starts the goroutines that watch memory and disk.
func (g *Guard) Start() {
	if g.config.MemoryBytes > 0 {
		g.config.Work.Go(func(ctx context.Context) { g.memory.Run(ctx.Done()) })
	}
	if g.config.DiskFree > 0 {
		g.config.Work.Go(g.watchDisk)
	}
}

// AdmitToStore refuses work that must be stored while the store cannot be written.
func (g *Guard) AdmitToStore(mustBeStored bool) error {
	if !mustBeStored {
		return nil
	}
	return g.config.Store.Err()
}

// AdmitMessage slows or refuses a client's publish for which the broker has no room. The caller holds no lock.
func (g *Guard) AdmitMessage(m *qos.Message) error {
	size := int64(m.Size())
	if m.QoS.Persistent {
		g.config.Store.Pace()
		if err := g.admitToDisk(size); err != nil {
			return err
		}
	}
	if g.memory.Spend(size + MessageCost) {
		return nil
	}
	if g.wouldGrow(m) {
		return g.memory.Admit(memory.ToGrow)
	}
	return g.memory.Admit(memory.ToWork)
}

func (g *Guard) wouldGrow(m *qos.Message) bool {
	for _, to := range m.QoS.Destinations {
		if to.ForceQueuing || !m.QoS.Persistent {
			return true
		}
	}
	return g.config.WouldGrow(m)
}

// AdmitWork refuses a subscription, a lock, a request or the like for which memory has no room.
// The caller holds no lock.
func (g *Guard) AdmitWork(cost int) error {
	if g.memory.Spend(int64(cost)) {
		return nil
	}
	return g.memory.Admit(memory.ToWork)
}
