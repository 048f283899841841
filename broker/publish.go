package broker

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/topic"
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

// published is what a publish has done.
type published struct {
	// OID is empty unless the broker has chosen it.
	OID      string `cbor:",omitempty"`
	Received int64
	// Refusal is that of a destination after the first.
	Refusal failure `cbor:",omitempty"`
}

// Submit is [Session.Submit], once.
func (c Caller) Submit(unit qos.Unit) (Receipt, error) {
	if err := c.begin(); err != nil {
		return Receipt{}, err
	}
	b := c.broker
	defer b.outbox.catchUp()
	switch oid := unit.Key.OID; {
	case strings.HasPrefix(oid, qos.CommandPrefix):
		answer, err := c.tell(oid, string(unit.Content))
		return Receipt{Answer: answer}, err
	case oid == qos.RefreshOID || strings.HasPrefix(oid, qos.SubscriptionPrefix):
		return Receipt{}, qos.ErrIllegalArgument.Errorf("the oid %.80q is reserved", oid)
	}
	done, stored, err := c.publishOnce(unit)
	if err == nil && b.isClustered() && b.closed.Load() { // the message may have missed the hand-over
		err = errStopping
	}
	if err != nil {
		return Receipt{}, cmp.Or(b.commit(stored).Wait(), err) // the refusal of a destination vouches for the earlier ones
	}
	answer := qos.Answer{To: qos.Published, OID: cmp.Or(done.OID, unit.Key.OID), Received: done.Received}
	if unit.QoS.Administrative {
		answer.State = qos.State{ID: qos.StateOK, Info: "the topic is configured"}
	} else if isPrivate(unit.QoS) {
		answer.State = qos.State{ID: qos.StateOK, Info: "sent to the destinations only"}
	}
	return Receipt{Answer: answer, commit: b.commit(stored)}, nil
}

// publishOnce reports whether the store has changed, even with an error.
func (c Caller) publishOnce(unit qos.Unit) (done published, stored bool, err error) {
	call := c.beginCall()
	defer call.End()
	done, found, err := once.Recall[published](call)
	if found || err != nil {
		return done, found, cmp.Or(err, done.Refusal.err())
	}
	if c.call.IsRepeat && !unit.QoS.Persistent { // an earlier leader may have delivered it, and left no trace
		unit.QoS = markedResent(unit.QoS)
	}
	return c.publish(unit, call)
}

// resentFlag marks a message that its receivers may have had before.
const resentFlag = "__isResent"

func markedResent(options *qos.Publish) *qos.Publish {
	marked := new(*options)
	marked.Properties = slices.Concat(marked.Properties, qos.Properties{qos.StringProperty(resentFlag, "true")}).Unique()
	return marked
}

func (s *Session) publish(unit qos.Unit, call once.Call) (done published, stored bool, err error) {
	b := s.broker
	if unit.Key.OID == "" {
		done.OID = b.config.Node + "-" + strconv.FormatInt(b.clock.Next(), 10)
		unit.Key.OID = done.OID
	}
	m, err := s.stamp(unit)
	if err != nil {
		return done, false, err
	}
	if err := b.admitMessage(m); err != nil {
		return done, false, err
	}
	p := topic.Publication{Message: m, From: s.subscriber}
	if call.HasID() {
		p.Accepted = rememberPublish(call, m, done.OID)
	}
	stored, err = b.route(p)
	if err != nil {
		return done, stored, err
	}
	s.publishes.Add(1)
	if m.Key.OID == qos.RemotePropertiesOID {
		s.addRemote(m.QoS.Properties)
		s.emit(event.RemoteProperties, "")
	}
	done.Received = m.Received
	return done, stored, nil
}

// rememberPublish returns a function for [topic.Publication.Accepted].
func rememberPublish(call once.Call, m *qos.Message, chosenOID string) func(refusal error) {
	return func(refusal error) {
		done := published{OID: chosenOID, Received: m.Received, Refusal: failureOf(refusal)}
		if m.QoS.Persistent {
			call.Store(done, 0)
		} else {
			call.Note(done, 0)
		}
	}
}

// stamp gives a unit its sender and route.
func (s *Session) stamp(unit qos.Unit) (*qos.Message, error) {
	node, trusts := s.broker.config.Node, s.broker.config.TrustSender
	m := &qos.Message{Unit: unit, Sender: s.subscriber.Absolute()}
	if claimed := unit.QoS.Sender; claimed != "" && trusts != nil && trusts(s.name.Login) {
		name, err := qos.ParseSessionName(claimed)
		if err != nil {
			return nil, err
		}
		m.Sender = name.Absolute(node)
	}
	if route := unit.QoS.Route; slices.Contains(route, node) {
		return nil, qos.ErrCircularLoop.Errorf("the message has already passed the node %s", node)
	} else if len(route) > 0 {
		m.QoS = new(*unit.QoS)
		m.QoS.Route = append(slices.Clip(route), node)
	}
	return m, nil
}

func isPrivate(options *qos.Publish) bool {
	return len(options.Destinations) > 0 && !options.Subscribable
}

// route hands a message to its topic and its addressees. It reports whether the
// store changed.
func (b *Broker) route(p topic.Publication) (stored bool, err error) {
	m := p.Message
	if err := b.admitDurable(m.QoS.Persistent); err != nil {
		return false, err
	} else if m.QoS.Persistent && m.Size() > persistence.MaxMessageBytes {
		return false, qos.ErrOverflowBytes.Errorf("a persistent message can have %d bytes", persistence.MaxMessageBytes)
	}
	if len(m.QoS.Destinations) == 0 || m.QoS.Administrative {
		return b.topics.Publish(&p)
	}
	return b.sendToDestinations(p)
}

// publishOwn publishes in the broker's name. It runs in the outbox.
func (b *Broker) publishOwn(unit qos.Unit, about *qos.Key) error {
	_, err := b.route(topic.Publication{Message: &qos.Message{Unit: unit, Sender: b.ownName(), About: about}})
	return err
}

func (b *Broker) ownName() string { return qos.SessionName{Login: ownLogin}.Absolute(b.config.Node) }
