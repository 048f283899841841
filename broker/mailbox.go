package broker

import (
	"slices"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// mailbox keeps point-to-point messages that no session takes yet: it is a
// user's subject queue, or waits for one named session. All functions here need Broker.mu.
type mailbox struct {
	name  qos.SessionName
	queue *callback.Queue
	// discards is set if the oldest message makes room in a full queue.
	discards bool
	// pins counts the publishes and queries that are using the mailbox.
	pins int
	// kept is set if a logout has asked for the mailbox, which then outlasts its expired mail.
	kept bool
}

func (b *Broker) openMailbox(name qos.SessionName) (*mailbox, error) {
	if box := b.mailboxes[name]; box != nil {
		return box, nil
	}
	if int64(len(b.mailboxes)) >= b.config.Limits.Mailboxes {
		return nil, qos.ErrOverflow.Errorf("the broker has %d subject queues, its limit (limits.mailboxes)", len(b.mailboxes))
	}
	return b.newMailbox(name), nil
}

func (b *Broker) newMailbox(name qos.SessionName) *mailbox {
	box := &mailbox{name: name}
	box.queue = b.newQueue(name, event.SubjectThreshold, callback.Config{Owner: mailboxOwner{b, box}})
	limits, newest := b.config.Reader.DefaultConnect.SubjectQueue, int64(0)
	for _, s := range b.sessions.OfUser(name.Login) {
		if s.created > newest {
			limits, newest = s.current().SubjectQueue, s.created
		}
	}
	box.setLimits(limits)
	b.mailboxes[name] = box
	return box
}

func (box *mailbox) setLimits(limits qos.Queue) {
	if box.discards = limits.OnOverflow == qos.OverflowDiscardOldest; !box.discards {
		limits.OnOverflow = qos.OverflowDeadMessage // there is no session to close
	}
	box.queue.SetLimits(limits)
}

// dropIfEmpty takes a mailbox that may be nil.
func (b *Broker) dropIfEmpty(box *mailbox) {
	if box != nil && box.pins == 0 && box.queue.Status().Length == 0 && b.mailboxes[box.name] == box {
		delete(b.mailboxes, box.name)
		box.queue.Stop()
	}
}

// collectMail hands a session what has waited for it.
func (b *Broker) collectMail(s *Session) {
	own, shared := b.mailboxes[s.name], b.mailboxes[s.name.User()]
	if shared != nil {
		shared.setLimits(s.current().SubjectQueue)
	} else if own == nil {
		return
	}
	b.forward(own, shared)
}

// collectWaitingMail is collectMail for a session whose queue was full. It takes Broker.mu.
func (s *Session) collectWaitingMail() {
	if s.mailWaits.Load() && s.hasRoom() {
		s.broker.mu.Lock()
		defer s.broker.mu.Unlock()
		s.mailWaits.Store(false)
		s.broker.collectMail(s)
	}
}

func (s *Session) hasRoom() bool { return s.queue.Room(0) == nil }

// askForRoom has a full session collect its mail later. It reports whether there is
// room by now, since a queue that has just drained has missed the request.
func (s *Session) askForRoom() bool {
	s.mailWaits.Store(true)
	return s.hasRoom()
}

// forward empties each mailbox, which may be nil, into the sessions that take from it,
// if one has room. That bounds a queue by its own limit and those of the mailboxes.
func (b *Broker) forward(boxes ...*mailbox) {
	var from []*callback.Queue
	to := make(map[*callback.Queue][]*Session)
	for _, box := range boxes {
		if box == nil {
			continue
		} else if takers := b.takers(box.name); slices.ContainsFunc(takers, (*Session).hasRoom) || slices.ContainsFunc(takers, (*Session).askForRoom) {
			from, to[box.queue] = append(from, box.queue), takers
			defer b.dropIfEmpty(box)
		}
	}
	callback.Move(from, func(queue *callback.Queue, e callback.Entry) {
		takers := to[queue]
		for range takers[1:] {
			topic.Retain(e)
		}
		for _, s := range takers {
			copied := e
			if e.Message != nil && getsSpare(s, takers) { // one that is only on disk needs its row
				copied.Route = new(*e.Route)
				copied.Route.Spare = true
			}
			s.queue.Adopt(copied)
		}
	})
}

// getsSpare reports whether a session's copy of its user's mail may go with the session,
// since a stored one gets a copy too. Otherwise a restart hands it to the user again.
func getsSpare(s *Session, takers []*Session) bool {
	return !s.stored.Load() && slices.ContainsFunc(takers, func(other *Session) bool { return other.stored.Load() })
}

// holdsMail reports whether a mailbox has messages that later ones must not overtake.
func (b *Broker) holdsMail(name qos.SessionName) bool {
	box := b.mailboxes[name]
	return box != nil && box.queue.Status().Length > 0
}

// leaveMailbox follows the logout of a user's last session.
func (b *Broker) leaveMailbox(last *Session, keep bool) {
	name := last.name.User()
	if box := b.mailboxes[name]; box != nil && !keep {
		delete(b.mailboxes, name)
		box.queue.Close(qos.ErrCallbackUnavailable.Errorf("the user has logged out and deleted the subject queue"))
	} else if keep {
		if box, err := b.openMailbox(name); err == nil { // at the limit, publishers learn that the user is unknown
			box.setLimits(last.current().SubjectQueue)
			box.kept = true
		}
	}
}

// mailboxOwner is a mailbox as its queue sees it.
type mailboxOwner struct {
	broker *Broker
	*mailbox
}

func (o mailboxOwner) Undeliverable(e callback.Entry, cause error) {
	o.broker.deadLetter(e, o.name.Absolute(o.broker.config.Node), cause)
}

// StateChanged is never called, since a mailbox has no link.
func (mailboxOwner) StateChanged(callback.State, error) {}

// Idle follows the expiry of mail, or the mailbox's end.
func (o mailboxOwner) Idle() {
	defer o.broker.outbox.catchUp()
	o.broker.mu.Lock()
	defer o.broker.mu.Unlock()
	if !o.kept {
		o.broker.dropIfEmpty(o.mailbox)
	}
}
