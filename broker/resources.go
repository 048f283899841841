package broker

import (
	"math"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/memory"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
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
	// messageCost is roughly the memory of a message beyond its size, and workCost that of a session.
	messageCost = 1 << 10
	workCost    = 16 << 10
)

// shareOfMemory returns a part of the budget, but no more than most. It is small while memory is tight.
func (b *Broker) shareOfMemory(divisor, most int64) int64 {
	budget := b.config.Limits.Memory
	if budget == 0 {
		return most
	}
	if b.memory.IsTight() {
		divisor = shareWhenTight
	}
	return min(budget/divisor, most)
}

// sizeCaches fits what the broker can do without to the state of the memory.
func (b *Broker) sizeCaches() {
	b.store.SetCacheBytes(b.shareOfMemory(cacheShare, persistence.DefaultCacheBytes))
	b.dead.SetMemoryBytes(b.shareOfMemory(deadShare, maxTransientDead))
}

func (b *Broker) resultLimit() topic.ResultLimit {
	return topic.ResultLimit{Bytes: b.config.Limits.ResultBytes, Memory: b.config.Limits.Memory / resultShare}
}

// queueMemory is the budget as the queues see it.
type queueMemory struct{ *Broker }

func (m queueMemory) NoteProgress() { m.memory.NoteProgress() }

// BatchBytes gives each session an equal part, so that all may take their backlogs at once.
func (m queueMemory) BatchBytes() int64 {
	budget := m.config.Limits.Memory
	if budget == 0 {
		return math.MaxInt64
	}
	return max(budget/batchShare/int64(max(m.roster.Len(), 1)), minBatchBytes)
}

func (b *Broker) memoryChanged(state memory.State) {
	b.sizeCaches()
	figures := []any{"used", memory.Process{}.Live(), "limits.memory", b.config.Limits.Memory}
	switch state {
	case memory.OK:
		b.log.Info("memory has room again", figures...)
	case memory.Tight:
		b.log.Warn("memory is tight; caches are dropped, and publishers may have to wait", figures...)
	case memory.Full:
		b.log.Warn("memory is full; what would grow is refused", figures...)
	}
	b.emit(event.Event{Kind: event.MemoryState, Detail: state.String()})
	b.outbox.catchUp()
}

// admitMessage slows or refuses a client's publish for which the broker has no room. The caller holds no lock.
func (b *Broker) admitMessage(m *qos.Message) error {
	size := int64(m.Size())
	if m.QoS.Persistent {
		b.store.Pace()
		if err := b.admitToDisk(size); err != nil {
			return err
		}
	}
	if b.memory.Spend(size + messageCost) {
		return nil
	}
	if b.wouldGrow(m) {
		return b.memory.Admit(memory.ToGrow)
	}
	return b.memory.Admit(memory.ToWork)
}

func (b *Broker) wouldGrow(m *qos.Message) bool {
	for _, to := range m.QoS.Destinations {
		if to.ForceQueuing || !m.QoS.Persistent {
			return true
		}
	}
	return b.topics.WouldGrow(m)
}

// admitWork refuses a subscription, a lock, a request or the like for which memory
// has no room. The caller holds no lock.
func (b *Broker) admitWork(cost int) error {
	if b.memory.Spend(int64(cost)) {
		return nil
	}
	return b.memory.Admit(memory.ToWork)
}

// admitLogin is admitWork for a login. One that resumes a session needs no room, and an administrator has a reserve.
func (b *Broker) admitLogin(a *admission) error {
	if b.memory.Spend(workCost) {
		return nil
	}
	b.mu.Lock()
	_, isLive := b.sessions.ByName(a.QoS.Name)
	b.mu.Unlock()
	switch {
	case isLive && !a.avoidsLive():
		return nil
	case a.identity.IsAdmin():
		return b.memory.Admit(memory.ToAdminister)
	default:
		return b.memory.Admit(memory.ToWork)
	}
}
