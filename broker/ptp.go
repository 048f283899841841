package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

const ignoreUnknownFlag = "_user.ptp.unknownDestination.ignoreSilently"

// dispatch is a point-to-point message whose addressees are being looked up.
type dispatch struct {
	topic.Publication
	// pinned mailboxes stay listed until the message is in them; opened ones are new.
	pinned, opened []*mailbox
}

// sendToDestinations serves the destinations in order. At the first that fails,
// the earlier ones get the message and nobody else does.
func (b *Broker) sendToDestinations(p topic.Publication) (stored bool, err error) {
	m, d := p.Message, dispatch{Publication: p}
	if p.From != nil { // before an error can tell who is logged in
		if id := p.From.Identity(); !id.May(auth.Publish, b.topics.KeyFor(&m.Key)) {
			return false, id.Refusal(auth.Publish, m.Key.OID)
		}
	}
	var refusal error
	b.mu.Lock()
	for i := 0; refusal == nil && i < len(m.QoS.Destinations); i++ {
		refusal = b.address(&d, m.QoS.Destinations[i])
	}
	b.mu.Unlock()

	if d.Private = refusal != nil || isPrivate(m); refusal == nil || len(d.Recipients) > 0 {
		stored, err = b.topics.Publish(&d.Publication)
	}
	if len(d.pinned) > 0 {
		b.unpin(&d)
	}
	if err == nil {
		err = refusal
	}
	return stored, err
}

// address adds the queues for one destination. The caller holds b.mu.
func (b *Broker) address(d *dispatch, to qos.Destination) error {
	if s, live := b.sessions.ByName(to.Name); live && !s.acceptsPtP() {
		return qos.ErrPtPDenied.Errorf("%s does not accept point-to-point messages", to.Name)
	}
	isUser, takers := to.Name.ID == 0, b.takers(to.Name)
	if len(takers) > 0 && !b.holdsMail(to.Name) {
		for _, s := range takers {
			d.Recipients = append(d.Recipients, topic.Recipient{Queue: s.queue, Name: s.subscriber.Absolute(), ForSubject: isUser, Spare: getsSpare(s, takers)})
		}
		return nil
	}
	box := b.mailboxes[to.Name]
	known := len(takers) > 0 || isUser && (box != nil || b.users[to.Name.Login] != nil)
	switch {
	case known || to.ForceQueuing && to.Name.ID >= 0:
	case d.Message.QoS.Properties.IsTrue(ignoreUnknownFlag):
		return nil
	default:
		return qos.ErrUnknownDestination.Errorf("%s is not logged in; forceQueuing='true' waits for a user or a named session", to.Name)
	}
	if box == nil {
		var err error
		if box, err = b.openMailbox(to.Name); err != nil {
			return err
		}
		d.opened = append(d.opened, box)
	}
	box.pins++
	d.pinned = append(d.pinned, box)
	if err := box.queue.Room(d.Message.Size()); err != nil && !box.discards {
		return err
	}
	d.Recipients = append(d.Recipients, topic.Recipient{Queue: box.queue, Name: to.Name.Absolute(b.config.Node), ForSubject: isUser})
	return nil
}

// unpin serves sessions that logged in while the message was on its way.
func (b *Broker) unpin(d *dispatch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, box := range d.pinned {
		box.pins--
		b.forward(box)
	}
	for _, box := range d.opened {
		b.dropIfEmpty(box)
	}
}

func (s *Session) acceptsPtP() bool {
	settings := s.current()
	return settings.PtP && (settings.Callback == nil || settings.Callback.PtP) && !s.subscriber.Identity().IsSignedOut()
}

// takers returns the live sessions that get what is addressed to a user or to
// one session. The caller holds b.mu.
func (b *Broker) takers(name qos.SessionName) (takers []*Session) {
	if name.ID != 0 {
		if s, live := b.sessions.ByName(name); live && s.acceptsPtP() {
			takers = append(takers, s)
		}
		return takers
	}
	for _, s := range b.sessions.OfUser(name.Login) {
		if s.acceptsPtP() && callbackOf(s.current()).ForSubjectQueue {
			takers = append(takers, s)
		}
	}
	return takers
}
