package broker

import (
	"maps"
	"runtime/metrics"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/callback"
)

// Figures tell of the broker as a whole, and nothing of any one client or topic.
type Figures struct {
	Uptime time.Duration
	// Disconnected is the part of Sessions whose client is known to be gone.
	Sessions, Disconnected, Users int64
	Topics, Subscriptions, Locks  int64
	// Queued and QueuedBytes cover callback queues and mailboxes.
	Queued, QueuedBytes int64
	WaitingCalls        int64
	MemoryBytes         int64
	StoreFails          bool
	// MemoryLimit is the budget, or 0. MemoryState is ok, tight or full.
	MemoryLimit int64
	MemoryState string
	// DiskFull is set while persistent work is refused since too little is free.
	StoreBytes, DiskFreeBytes int64
	DiskFull                  bool
	// KeptDead and KeptDeadBytes cover the dead messages that can be replayed.
	KeptDead, KeptDeadBytes int64

	// These count from the start.
	Traffic
	DeadMessages, Logins, RefusedLogins int64
	// DiscardedDead counts the dead messages that their limits have removed.
	DiscardedDead int64
	// Logouts counts by reason.
	Logouts map[string]int64
}

// Traffic counts operations.
type Traffic struct{ Publishes, Gets, Updates int64 }

func (t *Traffic) add(s *Session, status callback.Status) {
	t.Publishes += s.publishes.Load()
	t.Gets += s.gets.Load()
	t.Updates += status.Delivered
}

// tally counts what the live sessions do not show. Its plain fields are under Broker.mu.
type tally struct {
	ended    Traffic
	logins   int64
	logouts  map[string]int64
	refusals atomic.Int64
}

// newTally lists each reason from the start, so that a monitor sees its first rise.
func newTally() tally {
	logouts := make(map[string]int64)
	for _, why := range []reason{byLogout, byTimeout, byLifetime, byEviction, byClearing, byCallback, byOverflow, byAdmin} {
		logouts[string(why)] = 0
	}
	return tally{logouts: logouts}
}

// Figures sums over the sessions outside the broker's lock, so it holds up no login.
func (b *Broker) Figures() Figures {
	b.mu.Lock()
	f := Figures{Users: int64(len(b.users)), Traffic: b.tally.ended, Logins: b.tally.logins, Logouts: maps.Clone(b.tally.logouts)}
	sessions, mailboxes := b.roster.All(), slices.Collect(maps.Values(b.mailboxes))
	b.mu.Unlock()

	count := func(status callback.Status) {
		f.Queued, f.QueuedBytes = f.Queued+status.Length, f.QueuedBytes+status.Bytes
	}
	for _, s := range sessions {
		status := s.queue.Status()
		count(status)
		if f.add(s, status); s.away.Load() {
			f.Disconnected++
		}
	}
	for _, box := range mailboxes {
		count(box.queue.Status())
	}
	f.Uptime, f.Sessions, f.Locks = time.Since(b.started), int64(len(sessions)), int64(b.locks.Len())
	f.Topics, f.Subscriptions = b.topics.Counts()
	f.WaitingCalls = b.waitingCalls.Load()
	f.RefusedLogins = b.tally.refusals.Load()
	dead := b.dead.Figures()
	f.DeadMessages = dead.Died
	f.DiscardedDead = dead.Discarded
	f.KeptDead = dead.Kept
	f.KeptDeadBytes = dead.Bytes
	_, f.MemoryBytes = heapBytes()
	f.MemoryLimit = b.config.Limits.Memory
	f.MemoryState = b.memory.State().String()
	f.StoreBytes = b.store.Size()
	f.DiskFreeBytes, f.DiskFull = b.checkDisk()
	f.StoreFails = b.store.Err() != nil
	return f
}

// Figures is [Broker.Figures] for a client with view_session.
func (s *Session) Figures() (Figures, error) {
	if err := s.beginWith(auth.ViewSession, ""); err != nil {
		return Figures{}, err
	}
	return s.broker.Figures(), nil
}

// heapBytes returns the bytes that the Go runtime holds, and those of its objects.
func heapBytes() (total, used int64) {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())
}
