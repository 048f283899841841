package limit

import (
	"math"
	"runtime/metrics"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/broker/memory"
	"github.com/xbroker/xbroker/persistence"
)

// Rough costs in memory.
const (
	// MessageCost is that of a message beyond its size.
	MessageCost = 1 << 10
	// WorkCost is that of a session, and is also taken for a subscription or a lock.
	WorkCost = 16 << 10
)

// The shares of the memory budget, as divisors.
const (
	cacheShare     = 8
	deadShare      = 16
	resultShare    = 16
	batchShare     = 32
	shareWhenTight = 128
)

const (
	// maxTransientDead bounds the memory of transient dead messages, however large the budget is.
	maxTransientDead = 64 << 20
	// minBatchBytes is what a queue may have out for delivery, however many sessions there are.
	minBatchBytes = 8 << 10
)

// Memory returns the budget.
func (g *Guard) Memory() *memory.Budget { return g.memory }

// share returns a part of the budget, but no more than most. It is small while memory is tight.
func (g *Guard) share(divisor, most int64) int64 {
	if g.config.MemoryBytes == 0 {
		return most
	}
	if g.memory.IsTight() {
		divisor = shareWhenTight
	}
	return min(g.config.MemoryBytes/divisor, most)
}

// sizeCaches fits what the broker can do without to the state of the memory.
func (g *Guard) sizeCaches() {
	g.config.Store.SetCacheBytes(g.share(cacheShare, persistence.DefaultCacheBytes))
	g.config.SetDeadBytes(g.share(deadShare, maxTransientDead))
}

// ResultLimit returns what bounds the messages that one call returns.
func (g *Guard) ResultLimit() topic.ResultLimit {
	return topic.ResultLimit{Bytes: g.config.ResultBytes, Memory: g.config.MemoryBytes / resultShare}
}

// NoteProgress implements [callback.Memory].
func (g *Guard) NoteProgress() { g.memory.NoteProgress() }

// BatchBytes implements [callback.Memory].
// It gives each session an equal part, so that all may take their backlogs at once.
func (g *Guard) BatchBytes() int64 {
	if g.config.MemoryBytes == 0 {
		return math.MaxInt64
	}
	sessions := int64(max(g.config.Sessions(), 1))
	return max(g.config.MemoryBytes/batchShare/sessions, minBatchBytes)
}

func (g *Guard) memoryChanged(state memory.State) {
	g.sizeCaches()
	log := g.config.Log.With("used", memory.Process{}.Live(), "limits.memory", g.config.MemoryBytes)
	switch state {
	case memory.OK:
		log.Info("memory has room again")
	case memory.Tight:
		log.Warn("memory is tight; caches are dropped, and publishers may have to wait")
	case memory.Full:
		log.Warn("memory is full; what would grow is refused")
	}
	g.config.Work.Run(func(*work.Unit) {
		g.config.Emit(event.Event{Kind: event.MemoryState, Detail: state.String()})
	})
}

// HeapBytes returns the bytes that the Go runtime holds, and those of its objects.
func HeapBytes() (total, used int64) {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())
}
