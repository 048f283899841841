package broker

import (
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// mailbox keeps point-to-point messages that no session takes yet: it is a
// user's subject queue, or waits for one named session. All functions here need Broker.mu.
type mailbox struct {
	name  qos.SessionName
	queue *callback.Queue
	// limits are those that a login has asked for.
	limits qos.Queue
	// discards is set if the oldest message makes room in a full queue.
	discards bool
	// pins counts the publishes and queries that are using the mailbox.
	pins int
	// kept is set if a logout has asked for the mailbox, which then outlasts its expired mail.
	kept bool
	// isForwarding is set while a goroutine is about to forward more.
	isForwarding bool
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
	for s := range b.sessions.OfUser(name.Login) {
		if s.created > newest {
			limits, newest = s.current().SubjectQueue, s.created
		}
	}
	box.setLimits(limits)
	b.mailboxes[name] = box
	return box
}

func (box *mailbox) setLimits(limits qos.Queue) {
	box.limits = limits
	if box.discards = limits.OnOverflow == qos.OverflowDiscardOldest; !box.discards {
		limits.OnOverflow = qos.OverflowDeadMessage // there is no session to close
	}
	box.queue.SetLimits(limits)
}

// dropIfEmpty removes an empty mailbox that nobody is using. It accepts nil.
func (b *Broker) dropIfEmpty(box *mailbox) {
	if box != nil && box.pins == 0 && box.queue.Status().Length == 0 && b.mailboxes[box.name] == box {
		delete(b.mailboxes, box.name)
		box.queue.Stop()
	}
}

// closeMailbox removes a mailbox, whose messages become dead ones.
func (b *Broker) closeMailbox(box *mailbox, cause error) {
	if b.mailboxes[box.name] == box {
		delete(b.mailboxes, box.name)
		b.dying.add(box.queue.Close(cause))
	}
}

// holdsMail reports whether a mailbox has messages that later ones must not overtake.
func (b *Broker) holdsMail(name qos.SessionName) bool {
	box := b.mailboxes[name]
	return box != nil && box.queue.Status().Length > 0
}

// numQueued counts the messages in the session's queue. If the session takes no mail, it adds
// what waits under its name, which would otherwise show nowhere. It takes Broker.mu.
func (s *Session) numQueued() int64 {
	queued := s.queue.Status().Length
	if s.acceptsPtP() {
		return queued
	}
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	if box := s.broker.mailboxes[s.name]; box != nil {
		queued += box.queue.Status().Length
	}
	return queued
}

// leaveMailbox follows the logout of a user's last session.
func (b *Broker) leaveMailbox(last *Session, keep bool) {
	name := last.name.User()
	if !keep && !last.current().PtP { // a client that takes no mail has no say about it
		return
	}
	if box := b.mailboxes[name]; box != nil && !keep {
		b.closeMailbox(box, qos.ErrCallbackUnavailable.Errorf("the user has logged out and deleted the subject queue"))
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
