package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const ignoreUnknownFlag = "_user.ptp.unknownDestination.ignoreSilently"

// dispatch is a point-to-point message whose addressees are being looked up.
type dispatch struct {
	// entry has no route yet.
	entry callback.Entry
	// ignoresUnknown passes over unknown addressees. OnlyIfFits takes each full queue for one that refuses.
	ignoresUnknown, onlyIfFits bool

	recipients []topic.Recipient
	// isRefused is set if a receiver's rule keeps the message from everybody.
	isRefused bool
	// pinned mailboxes stay listed until the message is in them; opened ones are new.
	pinned, opened []*mailbox
}

// sendToDestinations serves the destinations in order. At the first that fails,
// the earlier ones get the message and nobody else does.
func (b *Broker) sendToDestinations(p topic.Publication) (stored bool, err error) {
	m := p.Message
	if p.From != nil { // before an error can tell who is logged in
		if id := p.From.Identity(); !id.May(auth.Publish, b.topics.KeyFor(&m.Key)) {
			return false, id.Refusal(auth.Publish, m.Key.OID)
		}
	}
	d := dispatch{entry: callback.NewEntry(m), ignoresUnknown: m.QoS.Properties.IsTrue(ignoreUnknownFlag)}
	var refusal error
	b.mu.Lock()
	for i := 0; refusal == nil && i < len(m.QoS.Destinations); i++ {
		refusal = b.address(&d, m.QoS.Destinations[i])
	}
	b.mu.Unlock()

	p.Recipients = d.recipients
	p.Refusal = refusal
	p.Private = refusal != nil || isPrivate(m.QoS)
	reachesSome := refusal == nil || len(d.recipients) > 0 && !d.isRefused
	if reachesSome {
		stored, err = b.topics.Publish(&p)
	}
	if len(d.pinned) > 0 {
		b.mu.Lock()
		defer b.mu.Unlock()
	}
	b.release(&d)
	if err != nil {
		return stored, err
	}
	return stored, refusal
}

// address adds the queues for one destination. The caller holds b.mu.
func (b *Broker) address(d *dispatch, to qos.Destination) error {
	if s, live := b.sessions.ByName(to.Name); live && !s.acceptsPtP() {
		return qos.ErrPtPDenied.Errorf("%s does not accept point-to-point messages", to.Name)
	}
	isUser := to.Name.ID == 0
	takers := b.takers(to.Name)
	if len(takers) > 0 && !b.holdsMail(to.Name) {
		if !isUser {
			return d.addSession(takers[0])
		}
		if hasRoom, err := d.addSessionsOfUser(takers); hasRoom {
			return err
		}
	}
	isKnown := len(takers) > 0 || b.mailboxes[to.Name] != nil || isUser && b.users[to.Name.Login] != nil
	switch {
	case isKnown || to.ForceQueuing && to.Name.ID >= 0:
		return b.addMailbox(d, to.Name)
	case d.ignoresUnknown:
		return nil
	default:
		return qos.ErrUnknownDestination.Errorf("%s is not logged in; forceQueuing='true' waits for a user or a named session", to.Name)
	}
}

// reserve holds room in a recipient's queue, or returns the error of a full one.
func (d *dispatch) reserve(to *topic.Recipient) error {
	expired, err := to.Queue.Reserve(d.entry)
	callback.Settle(expired, callback.Dropped)
	to.Reserved = err == nil
	return err
}

func (d *dispatch) addSession(s *Session) error {
	to := topic.Recipient{Queue: s.queue, Name: s.subscriber.Absolute()}
	if d.onlyIfFits || s.subscriber.Refuses() {
		if err := d.reserve(&to); err != nil {
			d.isRefused = true
			return topic.Refusal(err)
		}
	}
	d.recipients = append(d.recipients, to)
	return nil
}

// addSessionsOfUser adds all of them if one has room. Otherwise it adds none, and the message is to wait.
func (d *dispatch) addSessionsOfUser(takers []*Session) (hasRoom bool, refusal error) {
	before := len(d.recipients)
	for _, s := range takers {
		to := topic.Recipient{Queue: s.queue, Name: s.subscriber.Absolute(), ForSubject: true, Spare: getsSpare(s, takers)}
		switch err := d.reserve(&to); {
		case err == nil:
			hasRoom = true
		case s.subscriber.Refuses():
			refusal = topic.Refusal(err)
		case !d.onlyIfFits && s.current().CallbackQueue.OnOverflow == qos.OverflowDiscardOldest:
			hasRoom = true
		}
		d.recipients = append(d.recipients, to)
	}
	if !hasRoom {
		d.recipients = d.recipients[:before]
		return false, nil
	}
	d.isRefused = refusal != nil
	return true, refusal
}

func (b *Broker) addMailbox(d *dispatch, name qos.SessionName) error {
	existed := b.mailboxes[name] != nil
	box, err := b.openMailbox(name)
	if err != nil {
		return err
	}
	if !existed {
		d.opened = append(d.opened, box)
	}
	box.pins++
	d.pinned = append(d.pinned, box)
	to := topic.Recipient{Queue: box.queue, Name: name.Absolute(b.config.Node), ForSubject: name.ID == 0}
	if d.onlyIfFits || !box.discards {
		if err := d.reserve(&to); err != nil {
			return err
		}
	}
	d.recipients = append(d.recipients, to)
	return nil
}

// release gives back the room that a message has not used, and serves the sessions that have
// logged in while it was on its way. The caller holds b.mu if a mailbox is pinned.
func (b *Broker) release(d *dispatch) {
	for _, to := range d.recipients {
		if to.Reserved {
			to.Queue.Unreserve(d.entry)
		}
	}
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
	for s := range b.sessions.OfUser(name.Login) {
		if s.acceptsPtP() && callbackOf(s.current()).ForSubjectQueue {
			takers = append(takers, s)
		}
	}
	return takers
}
