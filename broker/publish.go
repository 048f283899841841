package broker

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/event"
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
func (s *Session) Submit(unit qos.Unit) (Receipt, error) {
	if err := s.begin(); err != nil {
		return Receipt{}, err
	}
	b := s.broker
	defer b.outbox.catchUp()
	switch oid := unit.Key.OID; {
	case oid == "":
		unit.Key.OID = b.config.Node + "-" + strconv.FormatInt(b.clock.Next(), 10)
	case strings.HasPrefix(oid, qos.CommandPrefix):
		answer, err := s.tell(oid, string(unit.Content))
		return Receipt{Answer: answer}, err
	case oid == qos.RefreshOID || strings.HasPrefix(oid, qos.SubscriptionPrefix):
		return Receipt{}, qos.ErrIllegalArgument.Errorf("the oid %.80q is reserved", oid)
	}
	m, err := s.stamp(unit)
	if err != nil {
		return Receipt{}, err
	}
	if err := b.admitMessage(m); err != nil {
		return Receipt{}, err
	}
	stored, err := b.route(m, s.subscriber)
	if err != nil {
		return Receipt{}, cmp.Or(b.commit(stored).Wait(), err) // the refusal of a destination vouches for the earlier ones
	}
	s.publishes.Add(1)
	if m.Key.OID == qos.RemotePropertiesOID {
		s.addRemote(m.QoS.Properties)
		s.emit(event.RemoteProperties, "")
	}
	answer := qos.Answer{To: qos.Published, OID: m.Key.OID, Received: m.Received}
	if m.QoS.Administrative {
		answer.State = qos.State{ID: qos.StateOK, Info: "the topic is configured"}
	} else if isPrivate(m) {
		answer.State = qos.State{ID: qos.StateOK, Info: "sent to the destinations only"}
	}
	return Receipt{Answer: answer, commit: b.commit(stored)}, nil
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

func isPrivate(m *qos.Message) bool { return len(m.QoS.Destinations) > 0 && !m.QoS.Subscribable }

// route hands a message to its topic and its addressees. It reports whether the
// store changed. From is nil for the broker.
func (b *Broker) route(m *qos.Message, from *topic.Subscriber) (stored bool, err error) {
	if err := b.admitDurable(m.QoS.Persistent); err != nil {
		return false, err
	} else if m.QoS.Persistent && m.Size() > persistence.MaxMessageBytes {
		return false, qos.ErrOverflowBytes.Errorf("a persistent message can have %d bytes", persistence.MaxMessageBytes)
	}
	p := topic.Publication{Message: m, From: from}
	if len(m.QoS.Destinations) == 0 || m.QoS.Administrative {
		return b.topics.Publish(&p)
	}
	return b.sendToDestinations(p)
}

// publishOwn publishes in the broker's name. It runs in the outbox.
func (b *Broker) publishOwn(unit qos.Unit, about *qos.Key) error {
	_, err := b.route(&qos.Message{Unit: unit, Sender: b.ownName(), About: about}, nil)
	return err
}

func (b *Broker) ownName() string { return qos.SessionName{Login: ownLogin}.Absolute(b.config.Node) }
