package mailbox

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

var (
	errMayNotRead = qos.ErrNotAuthorized.Errorf("the receiver may no longer read the topic")
	errNoRoom     = qos.ErrOverflow.Errorf("no session of the receiver has room")
)

// Replay queues a dead message for its receiver, marked as a repeat, or returns why it stays dead.
// An update goes to a subscription of the receiver if there is one, and else waits as a point-to-point message does.
func (o *Office) Replay(d *persistence.Dead, m *qos.Message) error {
	topics := o.config.Topics
	e := callback.NewEntry(m)
	e.Attempts = uint16(min(d.Attempts+1, math.MaxUint16-1))
	if strings.HasPrefix(d.Receiver, topic.ReceiverPrefix) {
		return topics.Requeue(m, e.Attempts)
	}
	name, err := qos.ParseSessionName(d.Receiver)
	if err != nil {
		return err // somebody has altered the file
	}
	key := new(d.Topic)
	wasSubscribed := d.Subscription != qos.PtPSubscriptionID || d.Options&persistence.Replayed != 0

	o.mu.Lock()
	defer o.mu.Unlock()
	_, isLive := o.addressees.Get(name)
	isGoneForGood := !isLive && name.ID < 0 // no client can ask for that name again
	if isGoneForGood && wasSubscribed && topics.IsWorkQueue(m.Key.OID) {
		return topics.Requeue(m, e.Attempts)
	}
	if isGoneForGood {
		name = name.User()
	}
	if wasSubscribed {
		a, id := o.subscriberFor(name, d)
		if a != nil {
			e.Route = &callback.Route{
				SubscriptionID: id, Topic: key,
				NoContent: d.Options&persistence.NoContent != 0, NoMeta: d.Options&persistence.NoMeta != 0,
			}
			return putIfFits(a.Queue(), e)
		}
	}
	e.Route = &callback.Route{SubscriptionID: qos.PtPSubscriptionID, Replayed: wasSubscribed, Topic: key}
	return o.replayAddressed(name, e)
}

// subscriberFor returns the session of that name, or the oldest of that user, which subscribes
// to a dead message's topic, with the subscription's id. It returns nil if there is none.
func (o *Office) subscriberFor(name qos.SessionName, d *persistence.Dead) (*Addressee, string) {
	byAge := func(a, b *Addressee) int { return cmp.Compare(a.Created(), b.Created()) }
	for _, a := range slices.SortedFunc(o.addressees.OfUser(name.Login), byAge) {
		if name.ID != 0 && a.Name() != name {
			continue
		}
		if id, found := o.config.Topics.SubscriptionFor(a.Subscriber(), &d.Topic, d.Subscription); found {
			return a, id
		}
	}
	return nil, ""
}

func putIfFits(q *callback.Queue, e callback.Entry) error {
	expired, err := q.Reserve(e)
	callback.Settle(expired, callback.Dropped)
	if err != nil {
		return err
	}
	_, err = q.PutReserved(e) // an entry without a source replaces none
	return err
}

// replayAddressed sends an entry as a point-to-point message with forceQueuing.
func (o *Office) replayAddressed(name qos.SessionName, e callback.Entry) error {
	for _, a := range o.takers(name) {
		if !a.mayGet(e) {
			return errMayNotRead
		}
	}
	d := dispatch{entry: e, onlyIfFits: true}
	defer o.unpin(&d)
	defer d.unreserve()
	if err := o.address(&d, qos.Destination{Name: name, ForceQueuing: true}); err != nil {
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

// mayGet reports whether an entry of a mailbox may go to the session.
// A replayed update needs the rights of a subscriber.
func (a *Addressee) mayGet(e callback.Entry) bool {
	return !e.Route.Replayed || a.Subscriber().Identity().May(auth.Subscribe, e.Route.Topic)
}

// CollectReplayed follows a subscribe. It gives a session that takes no point-to-point messages the replayed
// updates that have waited for it or its user, as far as it now subscribes to their topics. The caller holds no lock.
func (o *Office) CollectReplayed(a *Addressee) {
	if a.AcceptsPtP() {
		return
	}
	for _, name := range []qos.SessionName{a.Name(), a.Name().User()} {
		for o.collectSomeReplayed(a, name) {
			o.config.Store.Pace()
		}
	}
}

// collectSomeReplayed reports whether the mailbox of a name had any.
func (o *Office) collectSomeReplayed(a *Addressee, name qos.SessionName) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	box := o.mailboxes[name]
	if box == nil || !o.lists(a) {
		return false
	}
	_, oids := o.config.Topics.Subscriptions(a.Subscriber())
	isAwaited := func(e *callback.Entry) bool {
		if !e.Route.Replayed {
			return false
		}
		_, isSubscribed := slices.BinarySearch(oids, e.Route.Topic.OID)
		return isSubscribed
	}
	moved := box.queue.MoveSome(isAwaited, func(e callback.Entry) { o.adoptReplayed(a, e) })
	if moved == 0 {
		return false
	}
	o.dropIfEmpty(box)
	return true
}

// adoptReplayed queues a replayed update as one of the session's subscription.
func (o *Office) adoptReplayed(a *Addressee, e callback.Entry) {
	defer callback.Settle([]callback.Entry{e}, callback.Consumed)
	id, found := o.config.Topics.SubscriptionFor(a.Subscriber(), e.Route.Topic, "")
	if !found { // it has just ended
		o.config.Dead.Add(e, a.Subscriber().Absolute(), errMayNotRead)
		return
	}
	e.Route = &callback.Route{SubscriptionID: id, Topic: e.Route.Topic}
	a.Queue().Adopt(e)
}
