package broker

import (
	"math"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

var (
	errMayNotRead = qos.ErrNotAuthorized.Errorf("the receiver may no longer read the topic")
	errNoRoom     = qos.ErrOverflow.Errorf("no session of the receiver has room")
)

// replay queues a dead message for its receiver, marked as a repeat, or returns why it stays dead.
func (b *Broker) replay(l *dead.Letter, m *qos.Message) error {
	e := callback.NewEntry(m)
	e.Attempts = uint16(min(l.Attempts+1, math.MaxUint16-1))
	if strings.HasPrefix(l.Receiver, topic.ReceiverPrefix) {
		return b.topics.Requeue(m, e.Attempts)
	}
	name, err := qos.ParseSessionName(l.Receiver)
	if err != nil {
		return err // somebody has altered the file
	}
	key := new(l.Topic)
	wasSubscribed := l.Subscription != qos.PtPSubscriptionID || l.Options&persistence.Replayed != 0

	b.mu.Lock()
	defer b.mu.Unlock()
	_, isLive := b.sessions.ByName(name)
	if !isLive && name.ID < 0 { // no client can ask for that name again
		if wasSubscribed && b.topics.IsWorkQueue(m.Key.OID) {
			return b.topics.Requeue(m, e.Attempts)
		}
		name = name.User()
	}
	if wasSubscribed {
		s, id := b.subscriberFor(name, l)
		if s != nil {
			e.Route = &callback.Route{
				SubscriptionID: id, Topic: key,
				NoContent: l.Options&persistence.NoContent != 0, NoMeta: l.Options&persistence.NoMeta != 0,
			}
			return putIfFits(s.queue, e)
		}
	}
	e.Route = &callback.Route{SubscriptionID: qos.PtPSubscriptionID, Replayed: wasSubscribed, Topic: key}
	return b.replayAddressed(name, e)
}

// subscriberFor returns the session of that name, or the oldest of that user, which subscribes to a letter's
// topic, with the subscription's id. It returns nil if there is none. The caller holds b.mu.
func (b *Broker) subscriberFor(name qos.SessionName, l *dead.Letter) (*Session, string) {
	for _, s := range slices.SortedFunc(b.sessions.OfUser(name.Login), byCreation) {
		if name.ID != 0 && s.name != name {
			continue
		}
		if id, found := b.topics.SubscriptionFor(s.subscriber, &l.Topic, l.Subscription); found {
			return s, id
		}
	}
	return nil, ""
}

func putIfFits(queue *callback.Queue, e callback.Entry) error {
	expired, err := queue.Reserve(e)
	callback.Settle(expired, callback.Dropped)
	if err != nil {
		return err
	}
	_, err = queue.PutReserved(e) // an entry without a source replaces none
	return err
}

// replayAddressed sends an entry as a point-to-point message with forceQueuing. The caller holds b.mu.
func (b *Broker) replayAddressed(name qos.SessionName, e callback.Entry) error {
	for _, s := range b.takers(name) {
		if !s.mayGet(e) {
			return errMayNotRead
		}
	}
	d := dispatch{entry: e, onlyIfFits: true}
	defer b.release(&d)
	if err := b.address(&d, qos.Destination{Name: name, ForceQueuing: true}); err != nil {
		return err
	}
	result := errNoRoom
	for i := range d.recipients {
		to := &d.recipients[i]
		if !to.Reserved { // a full session of a user who has others
			continue
		}
		e.Route = new(*e.Route)
		e.Route.ForSubject = to.ForSubject
		e.Route.Spare = to.Spare
		if _, err := to.Put(e); err == nil {
			result = nil
		}
	}
	return result
}

// mayGet reports whether mail may go to the session. A replayed update needs the rights of a subscriber.
func (s *Session) mayGet(e callback.Entry) bool {
	return !e.Route.Replayed || s.subscriber.Identity().May(auth.Subscribe, e.Route.Topic)
}

// collectReplayed gives a session that takes no mail the replayed updates that have waited for it or its
// user, as far as it now subscribes to their topics. The caller holds no lock.
func (s *Session) collectReplayed() {
	if s.acceptsPtP() {
		return
	}
	for _, name := range []qos.SessionName{s.name, s.name.User()} {
		for s.collectSomeReplayed(name) {
			s.broker.store.Pace()
		}
	}
}

// collectSomeReplayed reports whether a mailbox had any.
func (s *Session) collectSomeReplayed(name qos.SessionName) bool {
	b := s.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	box := b.mailboxes[name]
	if box == nil || s.ended.Load() {
		return false
	}
	_, oids := b.topics.Subscriptions(s.subscriber)
	isAwaited := func(e *callback.Entry) bool {
		if !e.Route.Replayed {
			return false
		}
		_, isSubscribed := slices.BinarySearch(oids, e.Route.Topic.OID)
		return isSubscribed
	}
	moved := box.queue.MoveSome(isAwaited, s.adoptReplayed)
	if moved == 0 {
		return false
	}
	b.dropIfEmpty(box)
	return true
}

// adoptReplayed queues a replayed update as one of the session's subscription.
func (s *Session) adoptReplayed(e callback.Entry) {
	defer callback.Settle([]callback.Entry{e}, callback.Consumed)
	id, found := s.broker.topics.SubscriptionFor(s.subscriber, e.Route.Topic, "")
	if !found { // it has just ended
		s.broker.deadLetter(e, s.subscriber.Absolute(), errMayNotRead)
		return
	}
	e.Route = &callback.Route{SubscriptionID: id, Topic: e.Route.Topic}
	s.queue.Adopt(e)
}
