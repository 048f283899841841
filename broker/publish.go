package broker

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Receipt is the answer to a publish that may not be on disk yet.
type Receipt struct {
	qos.Answer
	commit *persistence.Commit
}

// IsPending reports whether [Receipt.Wait] has anything to wait for.
func (r Receipt) IsPending() bool { return r.commit != nil }

// Wait returns once a persistent message is on disk. Only then may the
// publisher be answered.
func (r Receipt) Wait() error { return r.commit.Wait() }

// Publish publishes a message, or runs a command. The unit must not change afterwards.
func (s *Session) Publish(unit qos.Unit) (qos.Answer, error) {
	receipt, err := s.Submit(unit)
	if err != nil {
		return qos.Answer{}, err
	}
	return receipt.Answer, receipt.Wait()
}

// Submit is Publish without the wait for the disk, so that many messages can
// share one commit.
func (s *Session) Submit(unit qos.Unit) (Receipt, error) { return s.For(Call{}).Submit(unit) }

// Submit is [Session.Submit], once.
func (c Caller) Submit(unit qos.Unit) (Receipt, error) {
	if err := c.state.Begin(); err != nil {
		return Receipt{}, err
	}
	if unit.QoS == nil {
		unit.QoS = qos.NewPublish()
	}
	oid := unit.Key.OID
	if strings.HasPrefix(oid, qos.CommandPrefix) {
		return c.publishCommand(oid, string(unit.Content))
	}
	if oid == qos.RefreshOID || strings.HasPrefix(oid, qos.SubscriptionPrefix) {
		return Receipt{}, qos.ErrIllegalArgument.Errorf("the oid %.80q is reserved", oid)
	}
	var done published
	commit, err := c.broker.work.Start(func(w *work.Unit) (err error) {
		done, err = c.publishOnce(w, &unit)
		if err == nil && c.broker.isHandingOver() {
			return work.ErrStopping
		}
		return err
	})
	if err == nil {
		return Receipt{Answer: done.answer(&unit), commit: commit}, nil
	}
	// The refusal of a destination vouches for the earlier ones, so those must be on disk first.
	if err := commit.Wait(); err != nil {
		return Receipt{}, err
	}
	return Receipt{}, err
}

func (c Caller) publishCommand(oid, content string) (Receipt, error) {
	answer, err := work.Result(c.broker.work, func(w *work.Unit) (qos.Answer, error) {
		return c.broker.commands.Publish(c.commandCaller(w), oid, content)
	})
	return Receipt{Answer: answer}, err
}

// published is what a publish has done, as it is remembered for a repeat.
type published struct {
	// OID is empty unless the broker has chosen it.
	OID      string `cbor:",omitempty"`
	Received int64
	// Refusal is that of a destination after the first.
	Refusal once.Failure `cbor:",omitempty"`
}

func (p published) answer(unit *qos.Unit) qos.Answer {
	answer := qos.Answer{To: qos.Published, OID: cmp.Or(p.OID, unit.Key.OID), Received: p.Received}
	switch {
	case unit.QoS.Administrative:
		answer.State = qos.State{ID: qos.StateOK, Info: "the topic is configured"}
	case len(unit.QoS.Destinations) > 0 && !unit.QoS.Subscribable:
		answer.State = qos.State{ID: qos.StateOK, Info: "sent to the destinations only"}
	}
	return answer
}

func (c Caller) publishOnce(w *work.Unit, unit *qos.Unit) (published, error) {
	call := c.beginOnce()
	if !call.IsRemembered() { // the usual case, which is spared the search for a repeat
		return c.publish(w, call, unit)
	}
	defer call.End()
	done, found, err := once.Recall[published](w, call)
	if err != nil {
		return done, err
	}
	if found {
		return done, done.Refusal.Err()
	}
	return c.publish(w, call, unit)
}

// isHandingOver reports whether a message that has just been published may have missed the hand-over.
func (b *Broker) isHandingOver() bool { return b.work.IsStopping() && b.storage.HasSuccessor() }

func (s *Session) publish(w *work.Unit, call once.Call, unit *qos.Unit) (published, error) {
	b := s.broker
	var done published
	m := &qos.Message{Unit: *unit, Sender: s.state.Absolute()}
	if m.Key.OID == "" {
		done.OID = b.config.Node + "-" + strconv.FormatInt(b.clock.Next(), 10)
		m.Key.OID = done.OID
	}
	if call.IsRepeat && !m.QoS.Persistent { // an earlier leader may have delivered it, and left no trace
		markResent(m)
	}
	if err := s.acceptClaimedSender(m); err != nil {
		return done, err
	}
	if err := extendRoute(m, b.config.Node); err != nil {
		return done, err
	}
	if err := b.guard.AdmitMessage(m); err != nil {
		return done, err
	}
	p := topic.Publication{Message: m, From: s.state.Subscriber()}
	if call.IsRemembered() {
		p.Accepted = rememberPublish(call, m, done.OID)
	}
	if err := b.route(w, p); err != nil {
		return done, err
	}
	s.state.CountPublish()
	if m.Key.OID == qos.RemotePropertiesOID {
		s.state.AnnounceRemote(m.QoS.Properties)
	}
	done.Received = m.Received
	return done, nil
}

// rememberPublish returns a function for [topic.Publication.Accepted].
func rememberPublish(call once.Call, m *qos.Message, chosenOID string) func(refusal error) {
	return func(refusal error) {
		done := published{OID: chosenOID, Received: m.Received, Refusal: once.FailureOf(refusal)}
		if m.QoS.Persistent {
			call.Store(done, 0)
			return
		}
		call.Note(done, 0)
	}
}

// route hands a message to its topic, by way of the mailboxes if it has destinations.
func (b *Broker) route(w *work.Unit, p topic.Publication) error {
	m := p.Message
	if err := b.guard.AdmitToStore(m.QoS.Persistent); err != nil {
		return err
	}
	if m.QoS.Persistent && m.Size() > persistence.MaxMessageBytes {
		return qos.ErrOverflowBytes.Errorf("a persistent message can have %d bytes", persistence.MaxMessageBytes)
	}
	if len(m.QoS.Destinations) == 0 || m.QoS.Administrative {
		return b.topics.Publish(w, &p)
	}
	return b.mailboxes.Send(w, p)
}
