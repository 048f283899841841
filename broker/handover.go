package broker

import (
	"errors"
	"slices"
	"time"

	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const (
	// answerGrace is how long a leader that hands over waits for the answers to its updates, which
	// else come again. CallGrace is the same for the calls that it has begun, which else are repeated.
	answerGrace = 100 * time.Millisecond
	callGrace   = 200 * time.Millisecond
	// graceStep is how often it looks.
	graceStep = 2 * time.Millisecond
)

// Visitor is a browser's stay, as one leader hands it to the next.
type Visitor struct {
	// State is the web's own.
	State []byte
	// Pass is nil unless the visitor has logged in.
	Pass *Pass
}

// HandOver is [Broker.Close] for a leader that stops as planned. It leaves all that it has only in memory
// to its successor. It asks for the visitors once no call can change them any more.
func (b *Broker) HandOver(visitors func() []Visitor) error {
	b.finishDeliveries()
	b.gate.isShut.Store(true)
	awaitWithin(callGrace, func() bool { return b.gate.inside.Load() == 0 })
	if !b.stop((*callback.Queue).StopNow) {
		return errStopping
	}
	b.outbox.catchUp()

	w := handover.NewWriter(b.store)
	b.leaveVisitors(w, visitors())
	queues := b.leaveSettings(w)
	b.leaveInquiries(w)
	b.leaveTopics(w)
	for _, q := range queues {
		leaveEntries(w, q)
	}
	b.leaveDead(w)
	err := w.Close(b.clock.Next())
	return errors.Join(err, b.store.Close())
}

func (b *Broker) finishDeliveries() {
	sessions := b.roster.All()
	for _, s := range sessions {
		s.queue.Hold(answerGrace + callGrace)
	}
	awaitWithin(answerGrace, func() bool {
		sessions = slices.DeleteFunc(sessions, func(s *Session) bool { return !s.queue.IsSending() })
		return len(sessions) == 0
	})
}

// awaitWithin returns when a condition holds, or the time is up.
func awaitWithin(grace time.Duration, holds func() bool) {
	deadline := time.Now().Add(grace)
	for !holds() && time.Now().Before(deadline) {
		time.Sleep(graceStep)
	}
}

func (b *Broker) leaveVisitors(w *handover.Writer, visitors []Visitor) {
	for _, v := range visitors {
		w.Visitors = append(w.Visitors, handover.Visitor{State: v.State, Pass: b.describePass(v.Pass)})
		w.Added()
	}
}

// describePass returns nil for nil.
func (b *Broker) describePass(p *Pass) *handover.Pass {
	if p == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	described := &handover.Pass{
		Principal: p.identity.Principal, Source: string(p.identity.Source), Roles: p.identity.Roles,
		Decided: p.decided, Origin: p.origin, Stamp: p.stamp,
	}
	for s := range p.sessions {
		described.Sessions = append(described.Sessions, s.name)
	}
	return described
}

// namedQueue is the queue of a session or of a mailbox.
type namedQueue struct {
	*callback.Queue
	name      qos.SessionName
	isMailbox bool
}

// leaveSettings adds what sessions, users and mailboxes have outside the store, and returns their queues.
func (b *Broker) leaveSettings(w *handover.Writer) (queues []namedQueue) {
	w.Properties = b.sysprops.changes()
	b.mu.Lock()
	defer b.mu.Unlock()
	w.MaxSessions = make(map[string]int64)
	for login, u := range b.users {
		if u.maxSessions > 0 {
			w.MaxSessions[login] = u.maxSessions
		}
	}
	for _, s := range b.roster.All() {
		queues = append(queues, namedQueue{Queue: s.queue, name: s.name})
		if remote := s.remoteProperties(); len(remote) > 0 {
			w.Sessions = append(w.Sessions, handover.Session{Name: s.name, Remote: remote})
		}
	}
	for name, box := range b.mailboxes {
		queues = append(queues, namedQueue{Queue: box.queue, name: name, isMailbox: true})
		w.Mailboxes = append(w.Mailboxes, handover.Mailbox{Name: name, Limits: box.limits, IsKept: box.kept})
	}
	return queues
}

func (b *Broker) leaveInquiries(w *handover.Writer) {
	b.inquiries.mu.Lock()
	defer b.inquiries.mu.Unlock()
	for key, in := range b.inquiries.byCall {
		left := handover.Inquiry{Call: key, ID: in.ID, Timeout: in.timeout, Age: time.Since(in.sent)}
		for i, p := range b.pending.Progress(in.Exchange, in.recipients) {
			cause := failureOf(p.Err)
			left.Recipients = append(left.Recipients, handover.Recipient{
				Name: in.recipients[i].name, IsOwed: p.IsOwed, IsDelivered: p.IsDelivered,
				Content: p.Content, Code: cause.Code, Message: cause.Message,
			})
		}
		w.Inquiries = append(w.Inquiries, left)
	}
}

func (b *Broker) leaveTopics(w *handover.Writer) {
	transient := b.topics.Transient()
	for _, t := range transient.Topics {
		w.Topics = append(w.Topics, t)
		w.Added()
	}
	for _, m := range transient.History {
		w.History = append(w.History, handover.Remembered{Message: w.Message(m.Message), Attempts: m.Attempts})
		w.Added()
	}
}

func leaveEntries(w *handover.Writer, q namedQueue) {
	for _, e := range q.Transient() {
		hasPassword := isNotice(&e.Entry) && e.Message.QoS.Properties.Value(qos.PathProperty) == qos.AuthenticatePath
		if hasPassword { // its login is repeated, and asks anew
			continue
		}
		w.Entries = append(w.Entries, handover.Entry{
			Message: w.Message(e.Message), Receiver: q.name, InMailbox: q.isMailbox, After: e.After,
			Subscription: e.Route.SubscriptionID, Options: optionsOf(e.Entry), Priority: e.Priority,
			Attempts: e.Attempts, DestroyAt: e.DestroyAt, IsNotice: isNotice(&e.Entry), IsUnbounded: e.Route.Unbounded,
		})
		w.Added()
	}
}

func (b *Broker) leaveDead(w *handover.Writer) {
	for _, letter := range b.dead.Transient() {
		m, _ := b.dead.Message(&letter) // a transient one is at hand
		w.Message(m)
		w.Dead = append(w.Dead, letter.Dead)
		w.Added()
	}
}
