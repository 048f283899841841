package topic

import (
	"bytes"
	"math"

	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Recipient is a queue that a point-to-point message goes to.
type Recipient struct {
	Queue *callback.Queue
	// Name is absolute.
	Name string
	// These are as in a [callback.Route].
	ForSubject, Spare bool
	// Reserved is set while the queue holds room for the message. A publish that uses the room clears it.
	Reserved bool
}

// Put puts an entry into the recipient's queue, as [callback.Queue.Put] does.
func (r *Recipient) Put(e callback.Entry) (discarded []callback.Entry, err error) {
	if !r.Reserved {
		return r.Queue.Put(e)
	}
	r.Reserved = false
	return r.Queue.PutReserved(e)
}

// publishWhole is publish in one commit.
func (t *Topic) publishWhole(w *work.Unit, p *Publication) (err error) {
	t.registry.Store.Together(func() { err = t.publish(w, p) })
	return err
}

// publish puts a message into the history and the queues. After an error it has reached nobody.
func (t *Topic) publish(w *work.Unit, p *Publication) error {
	m, options := p.Message, p.Message.QoS
	t.registry.Clock.Stamp(m)
	if options.Administrative {
		t.accept(p)
		if t.stored {
			w.NeedCommit()
		}
		return nil
	}
	if err := t.admit(p); err != nil {
		return err
	}
	entry := callback.NewEntry(m)
	isBroadcast := !p.Private && !t.settings.WorkQueue && (options.ForceUpdate || t.differsFromNewest(m.Content))
	if isBroadcast {
		if err := t.reserve(p, entry); err != nil {
			return err
		}
	}

	t.accept(p)
	if p.entersHistory() {
		t.remember(m)
	}
	for i := range p.Recipients {
		recipient := &p.Recipients[i]
		entry.Route = t.routeTo(recipient)
		t.enqueue(recipient.Put, recipient.Name, entry)
	}
	if isBroadcast {
		t.broadcast(p, entry)
	} else if !p.Private {
		t.distribute()
	}
	if options.Persistent {
		w.NeedCommit()
	}
	return nil
}

func (p *Publication) entersHistory() bool { return !p.Private && p.Message.QoS.LifeTime() != 0 }

// accept notes a publish that nothing refuses any more.
func (t *Topic) accept(p *Publication) {
	options := p.Message.QoS
	if p.Accepted != nil {
		p.Accepted(p.Refusal)
	}
	t.unusedSince = 0
	hasClientSettings := options.Topic != nil && p.From != nil
	isLastingWorkQueue := t.settings.WorkQueue && t.settings.DestroyDelay < 0
	if options.Persistent || isLastingWorkQueue || t.registry.Storage.TopicSettings() && hasClientSettings {
		t.ensureStored()
	}
}

// hears reports whether a subscription takes messages from that publisher.
func (b *binding) hears(from *Subscriber) bool { return b.options.Local || b.subscriber != from }

// reserve holds room for a message in each queue that would rather refuse it than
// overflow. If one of them is full, it holds none.
func (t *Topic) reserve(p *Publication, e callback.Entry) error {
	if p.From == nil { // the broker's own messages have no publisher to refuse
		return nil
	}
	for _, b := range t.bindings {
		if !b.subscriber.refuses.Load() || !b.hears(p.From) {
			continue
		}
		if pass, _ := b.passes(p.Message); !pass { // the broadcast meets any error again
			continue
		}
		e.Route = &b.route
		expired, err := b.subscriber.queue.Reserve(e)
		t.settleLater(expired)
		if err != nil {
			t.unreserve(e)
			return Refusal(err)
		}
		b.reserved = true
	}
	return nil
}

// Refusal returns a publisher's error for a receiver whose queue is full, and whose rule is to refuse.
func Refusal(full error) error {
	cause := qos.AsError(full, qos.ErrOverflow)
	return cause.Code.Errorf("a receiver has onOverflow='refuse', and %s", cause.Message)
}

func (t *Topic) unreserve(e callback.Entry) {
	for _, b := range t.bindings {
		if b.reserved {
			b.reserved = false
			b.subscriber.queue.Unreserve(e)
		}
	}
}

// updateOverhead is roughly the size of an update on the wire beyond that of its message.
const updateOverhead = 256

// broadcast queues a message for each subscription that wants it.
func (t *Topic) broadcast(p *Publication, e callback.Entry) {
	if copies := int64(len(t.bindings)); copies > 1 { // each may end up in a connection's buffer
		t.registry.Memory.Spend(copies * (int64(e.Size) + updateOverhead))
	}
	for _, b := range t.bindings {
		e.Route = &b.route
		switch s := b.subscriber; {
		case b.reserved:
			b.reserved = false
			t.enqueue(s.queue.PutReserved, s.absolute, e)
		case b.hears(p.From) && b.wants(p.Message):
			t.enqueue(s.queue.Put, s.absolute, e)
		}
	}
}

func (t *Topic) routeTo(recipient *Recipient) *callback.Route {
	wanted := callback.Route{SubscriptionID: qos.PtPSubscriptionID, Source: t, ForSubject: recipient.ForSubject, Spare: recipient.Spare}
	for _, route := range t.addressed {
		if *route == wanted {
			return route
		}
	}
	route := new(wanted)
	t.addressed = append(t.addressed, route)
	return route
}

// admit refuses a message that the topic's settings forbid.
func (t *Topic) admit(p *Publication) error {
	if p.entersHistory() {
		if err := t.admitToHistory(p.Message); err != nil {
			return err
		}
	}
	if !t.settings.Readonly && t.held == nil {
		return nil
	}
	t.dropExpired()
	if t.settings.Readonly && !p.Private && t.history.Len() > 0 {
		return qos.ErrReadonly.Errorf("the topic %q is readonly and has a message", t.key().OID)
	}
	held := int64(len(t.held))
	oldest, hasOldest := t.history.From(0)
	replacesOldest := hasOldest && p.entersHistory() && t.isHistoryFull()
	if replacesOldest && t.held[oldest.ID] == 1 {
		held--
	}
	if held >= t.settings.MaxMessages {
		return qos.ErrOverflowEntries.Errorf("the topic %q holds %d messages, its limit (msgUnitStore)", t.key().OID, held)
	}
	return nil
}

// differsFromNewest takes a newest message that cannot be read for different, so that nobody misses a change.
func (t *Topic) differsFromNewest(content []byte) bool {
	t.dropExpired()
	item, found := t.history.Before(math.MaxInt64)
	if !found {
		return true
	}
	newest, err := t.messageOf(item)
	return err != nil || !bytes.Equal(newest.Content, content)
}

// WouldGrow reports whether publishing a message is likely to leave more in memory than there was.
func (r *Registry) WouldGrow(m *qos.Message) bool {
	t := r.live(m.Key.OID)
	if t == nil || !t.isConfigured() {
		return true
	}
	if m.QoS.Persistent || m.QoS.Administrative {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if m.QoS.LifeTime() != 0 && t.settings.History > 0 {
		oldest, _ := t.history.From(0)
		if !t.isHistoryFull() || oldest.IsPersistent() || int(oldest.Size) < m.Size() {
			return true
		}
	}
	return t.queued.Load() > int64(len(t.bindings)) // more than are on their way
}

// putter puts an entry into one queue, as [callback.Queue.Put] does.
type putter func(callback.Entry) (discarded []callback.Entry, err error)

// enqueue puts an entry into a queue, or makes it a dead message.
func (t *Topic) enqueue(put putter, receiver string, e callback.Entry) {
	if err := t.offer(put, e); err != nil {
		t.registry.Host.DeadLetter(e, receiver, err)
	}
}

func (t *Topic) offer(put putter, e callback.Entry) error {
	counted := e.Route.Source != nil
	if counted {
		t.queued.Add(1) // first, since the entry may be settled before put returns
	}
	discarded, err := put(e)
	if len(discarded) == 1 && discarded[0].Route.Source == callback.Source(t) { // as in each conflation
		t.queued.Add(-1)
		t.release(discarded[0].ID)
	} else {
		t.settleLater(discarded)
	}
	if counted && err != nil {
		t.queued.Add(-1)
	} else if counted {
		t.hold(e.ID)
	}
	return err
}

// settleLater tells the sources of dropped entries once the topic's lock is released.
func (t *Topic) settleLater(dropped []callback.Entry) {
	if len(dropped) > 0 {
		t.registry.Work.Later(func(*work.Unit) { callback.Settle(dropped, callback.Dropped) })
	}
}
