// Package dead keeps the messages that a receiver has not got, until an operator
// replays or drops them, or their retention is over.
//
// The [Keeper] has them, each as a [Letter]. Persistent ones are only in the store, however many they are.
// Transient ones are in memory while there is room, and go to the next leader in a hand-over (handover.go).
// Both have their ids from one sequence, so they are listed in the order in which they have died.
//
// The rest of the broker turns to the [Handler] (handler.go), which has a message kept, logged and announced.
// It also closes queues, and knows when their last messages have died (closing.go).
package dead

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

const (
	// rowOverhead is roughly what a dead message takes on disk beyond its size.
	rowOverhead = 256
	// memoryOverhead is roughly what a transient one takes in memory beyond its size.
	memoryOverhead = 1 << 10
	// idReserve is how far the stored ceiling of the ids is raised, which spares most transient ones the disk.
	idReserve = 10_000
	// maxReasonRunes keeps a client's error from filling the store.
	maxReasonRunes = 500
	// reportInterval keeps a flood of dead messages from flooding the log.
	reportInterval = 10 * time.Second
)

// Letter is one dead message.
type Letter struct {
	persistence.Dead
	// transient is the message, unless the store has it.
	transient *qos.Message
}

// keptBytes is what the letter counts against [Config.MaxBytes].
func (l *Letter) keptBytes() int64 { return int64(l.Size) + rowOverhead }

// memoryBytes is what a transient letter counts against [Config.MemoryBytes].
func (l *Letter) memoryBytes() int64 { return int64(l.Size) + memoryOverhead }

// Config is what a keeper works with.
type Config struct {
	Store *persistence.Store
	Log   *slog.Logger
	// MaxBytes and MaxAge bound all dead messages. Zero is no limit.
	MaxBytes int64
	MaxAge   time.Duration
	// MemoryBytes bounds the transient ones. Zero leaves no room for any.
	MemoryBytes int64
}

// Figures tell of all dead messages together.
type Figures struct {
	// Kept and Bytes count those that are there.
	Kept, Bytes int64
	// These count since the start those that have died, and those that a limit has removed.
	Died, Discarded int64
}

// Keeper has the dead messages of a broker. Its methods are safe for concurrent use.
type Keeper struct {
	config Config
	// openedAt is when this keeper has started, and lastInheritedID the last id before that.
	openedAt        time.Time
	lastInheritedID int64
	reports         rate.Sometimes
	// retentionDue wakes [Keeper.Run].
	retentionDue chan struct{}
	// removing is held by whoever removes stored letters. The holder first waits for the commit
	// of all earlier removals, so no letter is removed twice.
	removing sync.Mutex

	// mu guards the rest. It comes after the locks of topics and queues, and before the store's.
	mu     sync.Mutex
	lastID int64
	// idCeiling is the stored number that no id exceeds.
	idCeiling int64
	figures   Figures
	transient transientLetters
	// memoryLimit is [Config.MemoryBytes] as it is now.
	memoryLimit int64
}

// Open returns a keeper of what the store has. LastID is at least the highest id so far.
// [Keeper.Run] enforces the limits.
func Open(config Config, lastID int64) (*Keeper, error) {
	count, bytes, err := config.Store.CountDead()
	if err != nil {
		return nil, err
	}
	return &Keeper{
		config:          config,
		openedAt:        time.Now(),
		lastInheritedID: lastID,
		reports:         rate.Sometimes{Interval: reportInterval},
		retentionDue:    make(chan struct{}, 1),
		lastID:          lastID,
		idCeiling:       lastID,
		figures:         Figures{Kept: count, Bytes: bytes + count*rowOverhead},
		memoryLimit:     config.MemoryBytes,
	}, nil
}

// Figures returns the figures as they are now.
func (k *Keeper) Figures() Figures {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.figures
}

// Add keeps a dead message, and gives it its id and time. A persistent one enters the store in the
// commit that takes it from its origin; its message may be nil. Add does not wait.
func (k *Keeper) Add(d persistence.Dead, m *qos.Message, from persistence.Origin) {
	d.Died = time.Now().UnixNano()
	if len(d.Reason) > maxReasonRunes {
		d.Reason = fmt.Sprintf("%.*s", maxReasonRunes, d.Reason)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	d.ID = k.nextID()
	k.figures.Died++
	if m == nil || m.QoS.Persistent {
		k.countIn(&Letter{Dead: d})
		k.config.Store.AddDead(d, m, from)
	} else {
		k.addTransient(d, m)
	}
	isFirst := k.figures.Kept == 1 // whose expiry retention has not planned for
	if isFirst || k.exceedsMaxBytes(k.figures.Bytes) {
		k.wakeRetention()
	}
}

// nextID returns an id that no earlier keeper has used either. The caller holds k.mu.
func (k *Keeper) nextID() int64 {
	k.lastID++
	if k.lastID > k.idCeiling {
		k.idCeiling = k.lastID + idReserve - 1
		k.config.Store.PutLastDead(k.idCeiling)
	}
	return k.lastID
}

// countIn adds a letter to the figures. The caller holds k.mu.
func (k *Keeper) countIn(l *Letter) {
	k.figures.Kept++
	k.figures.Bytes += l.keptBytes()
}

// countOut undoes countIn. The caller holds k.mu.
func (k *Keeper) countOut(l *Letter) {
	k.figures.Kept--
	k.figures.Bytes -= l.keptBytes()
}

// remove takes a letter away, and reports false for a transient one that has gone already.
// The caller holds k.removing.
func (k *Keeper) remove(l *Letter) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if l.transient == nil {
		k.config.Store.RemoveDead(l.Dead)
		k.countOut(l)
		return true
	}
	wasThere := k.transient.remove(l.ID)
	if wasThere {
		k.countOut(l)
	}
	return wasThere
}

// Message returns a letter's message, or nil if that has gone meanwhile.
func (k *Keeper) Message(l *Letter) (*qos.Message, error) {
	if l.transient != nil {
		return l.transient, nil
	}
	return k.config.Store.Message(l.Message)
}
