// Package callback queues the messages of one receiver and delivers them: by
// priority, then age; one call at a time; with pings, retries and a bound.
//
// A queue has no goroutine while there is nothing to do. It calls its [Owner],
// a [Source]'s Settled and a [Sender] without holding its lock.
package callback

import (
	"math"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Route is what the entries of one subscription on one topic have in common.
type Route struct {
	SubscriptionID            string
	Oneway, NoContent, NoMeta bool
	// NewestOnly skips an entry whose topic has a newer message by its turn.
	NewestOnly bool
	// Work marks the messages of a work queue, which stay the source's to keep.
	// They go back to it as soon as this receiver cannot take them.
	Work bool
	// ForSubject marks messages that were addressed to the user as a whole.
	ForSubject bool
	// Spare marks a copy of such a message that need not go back to the user, since a durable queue has got one too.
	Spare bool
	// Conflate lets an entry replace the route's waiting one.
	Conflate bool
	// Unbounded entries take no room. Whoever adds them bounds them.
	Unbounded bool
	// Replayed marks a subscription's update that has been dead, and now travels as a point-to-point message.
	Replayed bool
	// Source may be nil. Then Topic may have the key of the topic, as it has for all that are replayed.
	Source Source
	Topic  *qos.Key

	slot *Entry
}

// Source is the topic that entries come from.
type Source interface {
	// Newest returns the id of the newest message in the history. It
	// is called under the queue's lock.
	Newest() int64
	// Settled is told, once, that entries of one route have left their queue.
	Settled([]Entry, Fate)
}

// Fate is how an entry left its queue.
type Fate int

// The fates of an entry.
const (
	Consumed Fate = iota // acknowledged, rejected, or taken by a query
	Dropped              // never handled by the receiver
	Cleared              // never handled, and not wanted any more
)

// Entry is a message's place in a queue.
type Entry struct {
	// Message is nil while a persistent message waits, since the store has it.
	Message *qos.Message
	Route   *Route
	// ID is the message's.
	ID int64
	// Stored identifies the entry in the journal, and is 0 if it is not there.
	Stored int64
	// DestroyAt is when the entry expires even though it is queued, or 0.
	DestroyAt int64
	Size      uint32
	// Attempts counts the deliveries that failed.
	Attempts uint16
	Priority qos.Priority
	Initial  bool
}

// NewEntry returns an entry for m. The caller sets its route.
func NewEntry(m *qos.Message) Entry {
	return Entry{
		Message: m, ID: m.ID, DestroyAt: m.DestroyAt(),
		Size: uint32(m.Size()), Priority: min(m.QoS.Priority, qos.MaxPriority),
	}
}

// Update returns the loaded entry as its receiver gets it.
func (e *Entry) Update() qos.Update {
	return qos.Update{
		Message: e.Message, SubscriptionID: e.Route.SubscriptionID, Redeliver: int(e.Attempts),
		Initial: e.Initial, NoContent: e.Route.NoContent, NoMeta: e.Route.NoMeta,
	}
}

// countAttempt stops at the highest count, so that a repeat stays marked.
func (e *Entry) countAttempt() { e.Attempts = min(e.Attempts, math.MaxUint16-1) + 1 }

// withdraw lets an entry whose subscription has ended expire before any other could.
func (e *Entry) withdraw()         { e.DestroyAt = 1 }
func (e *Entry) isWithdrawn() bool { return e.DestroyAt == 1 }

// IsPersistent reports whether the message is one that the store keeps.
func (e *Entry) IsPersistent() bool { return e.Message == nil || e.Message.QoS.Persistent }

// pageOut lets go of a persistent message, which is read again when its turn comes.
func (e *Entry) pageOut() {
	if e.IsPersistent() {
		e.Message = nil
	}
}

// isObsolete reports whether an entry is to be dropped instead of delivered.
func (e *Entry) isObsolete(now time.Time) bool {
	if e.Route.NewestOnly && e.Route.Source != nil && !e.Initial && e.ID < e.Route.Source.Newest() {
		return true
	}
	return e.DestroyAt != 0 && e.DestroyAt <= now.UnixNano()
}

// Owner is told what becomes of a queue.
type Owner interface {
	// Undeliverable receives an entry that will never be delivered, while the journal still has it.
	Undeliverable(Entry, error)
	// StateChanged reports a new state. The owner closes a queue that is [Dead].
	StateChanged(State, error)
	// Idle is called when the queue's goroutine has told sources and owner
	// something and holds no lock.
	Idle()
}
