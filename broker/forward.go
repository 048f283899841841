package broker

import (
	"slices"

	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// forwardRound bounds the messages that leave mailboxes while Broker.mu is held once.
const forwardRound = 1024

// collectMail hands a session what has waited for it. The caller holds b.mu.
func (b *Broker) collectMail(s *Session) {
	own, shared := b.mailboxes[s.name], b.mailboxes[s.name.User()]
	if shared != nil {
		shared.setLimits(s.current().SubjectQueue)
	}
	b.forward(own, shared)
}

// collectWaitingMail is collectMail for a session whose queue was full. It takes Broker.mu.
func (s *Session) collectWaitingMail() {
	if s.mailWaits.Load() {
		s.broker.mu.Lock()
		defer s.broker.mu.Unlock()
		s.mailWaits.Store(false)
		s.broker.collectMail(s)
	}
}

// hasRoomFor also holds for an empty queue, or a message beyond its limits would hold up all others.
func (s *Session) hasRoomFor(e callback.Entry) bool {
	return s.queue.Room(e) == nil || s.queue.Status().Length == 0
}

// forwarding is a mailbox with the sessions that take from it.
type forwarding struct {
	*mailbox
	takers []*Session
}

// front returns the mailbox's next message if a session has room for it. If not, they collect their mail later.
func (f forwarding) front() (e callback.Entry, mayGo bool) {
	e, found := f.queue.Front()
	if !found {
		return e, false
	}
	hasRoom := func(s *Session) bool { return s.hasRoomFor(e) }
	if slices.ContainsFunc(f.takers, hasRoom) {
		return e, true
	}
	for _, s := range f.takers {
		s.mailWaits.Store(true)
	}
	return e, slices.ContainsFunc(f.takers, hasRoom) // a queue that has just drained has missed the request
}

// forward moves messages from mailboxes, which may be nil, to the sessions that take from them, in
// the order of delivery and for as long as one of those has room. The caller holds b.mu.
func (b *Broker) forward(boxes ...*mailbox) {
	var open []forwarding
	for _, box := range boxes {
		if box == nil || box.isForwarding {
			continue
		}
		if takers := b.takers(box.name); len(takers) > 0 {
			open = append(open, forwarding{box, takers})
		}
	}
	for range forwardRound {
		if !b.forwardOne(open) {
			for _, f := range open {
				b.dropIfEmpty(f.mailbox)
			}
			return
		}
	}
	b.forwardLater(open)
}

// forwardOne reports whether there was a message that could go.
func (b *Broker) forwardOne(open []forwarding) bool {
	var from *forwarding
	var next callback.Entry
	for i := range open {
		e, mayGo := open[i].front()
		if mayGo && (from == nil || e.Precedes(next)) {
			from = &open[i]
			next = e
		}
	}
	if from == nil {
		return false
	}
	from.queue.Move(next, func(e callback.Entry) { b.giveCopies(e, from.takers) })
	return true
}

// giveCopies gives each session a copy of an entry. A full one goes beyond its limits, but not without end.
func (b *Broker) giveCopies(e callback.Entry, takers []*Session) {
	for _, s := range takers {
		copied := e
		if getsSpare(s, takers) {
			copied.Route = new(*e.Route)
			copied.Route.Spare = true
		}
		switch {
		case !s.mayGet(e):
			b.deadLetter(copied, s.subscriber.Absolute(), errMayNotRead)
		case s.queue.CanStretchFor(e) || s.queue.Status().Length == 0:
			topic.Retain(copied)
			s.queue.Adopt(copied)
		default:
			b.deadLetter(copied, s.subscriber.Absolute(), errFarBehind)
		}
	}
	callback.Settle([]callback.Entry{e}, callback.Consumed)
}

var errFarBehind = qos.ErrOverflowBytes.Errorf("the queue is full, while another session of the user has room")

// forwardLater goes on with a long mailbox once others have had the lock, and the disk has caught up.
func (b *Broker) forwardLater(open []forwarding) {
	if b.closed.Load() {
		return
	}
	var boxes []*mailbox
	for _, f := range open {
		f.isForwarding = true
		boxes = append(boxes, f.mailbox)
	}
	b.running.Go(func() {
		b.store.Pace()
		defer b.outbox.catchUp()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, box := range boxes {
			box.isForwarding = false
		}
		b.forward(boxes...)
	})
}

// getsSpare reports whether a session's copy of its user's mail may go with the session,
// since a stored one gets a copy too. Otherwise a restart hands it to the user again.
func getsSpare(s *Session, takers []*Session) bool {
	return !s.stored.Load() && slices.ContainsFunc(takers, func(other *Session) bool { return other.stored.Load() })
}
