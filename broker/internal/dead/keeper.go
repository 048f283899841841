// Package dead keeps the messages that a receiver has not got, until an operator
// replays or drops them, or their retention is over.
//
// Persistent ones are only in the store, however many they are. Transient ones
// are in memory while there is room. Both have their ids from one sequence.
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
	// rowOverhead is roughly what a dead message takes on disk beyond its size, and
	// memoryOverhead what a transient one takes in memory.
	rowOverhead    = 256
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

func (l *Letter) cost() int64 { return int64(l.Size) + rowOverhead }

// Config is what a keeper works with.
type Config struct {
	Store *persistence.Store
	Log   *slog.Logger
	// MaxBytes and MaxAge bound all dead messages. Zero is no limit.
	MaxBytes int64
	MaxAge   time.Duration
	// MemoryBytes bounds the transient ones.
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
	// opened is when this run began, and inheritedID the last id before that.
	opened      time.Time
	inheritedID int64
	reports     rate.Sometimes
	// due wakes [Keeper.Run].
	due chan struct{}
	// removing is held by whoever removes stored letters, and has committed all earlier removals.
	removing sync.Mutex

	// mu comes after the locks of topics and queues, and before the store's.
	mu                sync.Mutex
	lastID, idCeiling int64
	figures           Figures
	transient         transientLetters
	memoryBytes       int64
}

// Open returns a keeper of what the store has. LastID is at least the highest id so far.
func Open(config Config, lastID int64) (*Keeper, error) {
	count, bytes, err := config.Store.CountDead()
	if err != nil {
		return nil, err
	}
	return &Keeper{
		config: config, opened: time.Now(), reports: rate.Sometimes{Interval: reportInterval}, due: make(chan struct{}, 1),
		inheritedID: lastID, lastID: lastID, idCeiling: lastID, memoryBytes: config.MemoryBytes,
		figures: Figures{Kept: count, Bytes: bytes + count*rowOverhead},
	}, nil
}

// Figures returns the figures.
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
	letter := Letter{Dead: d}
	k.figures.Died++
	k.count(&letter, 1)
	if m == nil || m.QoS.Persistent {
		k.config.Store.AddDead(d, m, from)
	} else {
		letter.transient = m
		k.transient.push(letter)
		k.fitTransient()
	}
	if k.figures.Kept == 1 || k.isOverSize() {
		k.wake()
	}
}

// nextID returns an id that no earlier run has used either.
func (k *Keeper) nextID() int64 {
	k.lastID++
	if k.lastID > k.idCeiling {
		k.idCeiling = k.lastID + idReserve - 1
		k.config.Store.PutLastDead(k.idCeiling)
	}
	return k.lastID
}

func (k *Keeper) count(l *Letter, sign int64) {
	k.figures.Kept += sign
	k.figures.Bytes += sign * l.cost()
}

// remove reports false for a transient letter that has gone already. For a stored one the caller holds k.removing.
func (k *Keeper) remove(l *Letter) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if l.transient == nil {
		k.config.Store.RemoveDead(l.Dead)
	} else if !k.transient.remove(l.ID) {
		return false
	}
	k.count(l, -1)
	return true
}

// Message returns a letter's message, or nil if that has gone meanwhile.
func (k *Keeper) Message(l *Letter) (*qos.Message, error) {
	if l.transient != nil {
		return l.transient, nil
	}
	return k.config.Store.Message(l.Message)
}
