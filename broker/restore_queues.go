package broker

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

var errNotPersistent = qos.ErrSessionLost.Errorf("the session has ended with the broker's last run")

// queueRestorer puts stored entries back into their queues, without their messages.
type queueRestorer struct {
	broker *Broker
	now    time.Time
	routes map[callback.Route]*callback.Route
	// copied has the users' messages that have several copies, one of them outside a stored
	// session, and whether the user has each again. It keeps such copies from doubling a message.
	copied map[mail]bool
	// keys has the topics of replayed entries, by oid.
	keys      map[string]*qos.Key
	transient transientEntries
}

// mail is one message to one user.
type mail struct {
	login   string
	message int64
}

// restoreQueues brings back all queues. The caller holds b.mu.
func (b *Broker) restoreQueues(left *handover.Received) error {
	r := queueRestorer{
		broker: b, now: time.Now(), transient: newTransientEntries(left),
		routes: make(map[callback.Route]*callback.Route), copied: make(map[mail]bool), keys: make(map[string]*qos.Key),
	}
	r.restoreAfter(0)
	if err := r.restoreStored(); err != nil {
		return err
	}
	for _, queued := range slices.Sorted(maps.Keys(r.transient.after)) { // whose stored entries have gone meanwhile
		r.restoreAfter(queued)
	}
	return nil
}

func (r *queueRestorer) restoreStored() error {
	b := r.broker
	// The deletions of sessions must show. A store that cannot be written is still worth starting on.
	_ = b.store.Commit().Wait()
	if err := b.store.SharedMail(r.noteCopy); err != nil {
		return err
	}
	hasLooseMail := false
	err := b.store.Entries(func(row persistence.Entry, h persistence.Header) {
		if r.isLooseMail(row) {
			hasLooseMail = true
			return
		}
		r.restore(row, h)
	})
	if err != nil || !hasLooseMail {
		return err
	}
	// Mail that had moved on to a session was queued there later than the mail that it left behind.
	return b.store.Mail(func(row persistence.Entry, h persistence.Header) {
		if r.isLooseMail(row) {
			r.restore(row, h)
		}
	})
}

// isLooseMail reports whether a row is a point-to-point message outside the queues of stored sessions.
func (r *queueRestorer) isLooseMail(row persistence.Entry) bool {
	return row.Subscription == qos.PtPSubscriptionID && r.sessionOf(row) == nil
}

// sessionOf returns the stored session whose queue has a row, or nil. A later one of the same name does not count.
func (r *queueRestorer) sessionOf(row persistence.Entry) *Session {
	if s, isLive := r.broker.sessions.ByName(row.Receiver); isLive && row.Queued > s.created {
		return s
	}
	return nil
}

// noteCopy takes one of several copies of a user's message.
func (r *queueRestorer) noteCopy(row persistence.Entry) {
	key := mail{row.Receiver.Login, row.Message}
	r.copied[key] = r.copied[key] || r.sessionOf(row) != nil
}

func (r *queueRestorer) restore(row persistence.Entry, h persistence.Header) {
	b := r.broker
	defer b.store.Pace()
	defer r.restoreAfter(row.Queued)
	e := r.entryOf(row, h)
	if e.DestroyAt != 0 && e.DestroyAt <= r.now.UnixNano() { // each would set off a search of its queue
		b.store.RemoveEntry(row.EntryID)
		return
	}
	s := r.sessionOf(row)
	// A point-to-point message outlasts a session that was not persistent, if a later session can have its name.
	outlasts := row.Subscription == qos.PtPSubscriptionID && !e.Route.Spare
	switch {
	case s != nil:
		adopt(e, s.queue)
	case outlasts && e.Route.ForSubject:
		r.handBack(row, e)
	case outlasts && row.Receiver.ID >= 0:
		r.keepFor(row.Receiver, e)
	default:
		b.deadLetter(e, row.Receiver.Absolute(b.config.Node), errNotPersistent)
	}
}

// handBack gives a user's message to the user, once.
func (r *queueRestorer) handBack(row persistence.Entry, e callback.Entry) {
	key := mail{row.Receiver.Login, row.Message}
	userHasIt, hasCopies := r.copied[key]
	if userHasIt {
		r.broker.store.RemoveEntry(row.EntryID)
		return
	}
	if hasCopies {
		r.copied[key] = true
	}
	if row.Receiver.ID != 0 { // another session of the user may have had it
		e.Attempts = max(e.Attempts, 1)
	}
	r.keepFor(row.Receiver.User(), e)
}

// keepFor puts an entry into a mailbox, whatever the limits are now.
func (r *queueRestorer) keepFor(name qos.SessionName, e callback.Entry) {
	box := r.broker.mailboxes[name]
	if box == nil {
		box = r.broker.newMailbox(name)
	}
	adopt(e, box.queue)
}

func adopt(e callback.Entry, queue *callback.Queue) {
	topic.Retain(e)
	queue.Adopt(e)
}

func (r *queueRestorer) entryOf(row persistence.Entry, h persistence.Header) callback.Entry {
	route := callback.Route{SubscriptionID: row.Subscription, Source: r.broker.topics.Source(h.OID, h.ID)}
	e := callback.Entry{
		Route: &route, ID: row.Message, Stored: row.Queued, Size: uint32(row.Size),
		Attempts: uint16(min(row.Attempts, math.MaxUint16)), Priority: min(row.Priority, qos.MaxPriority),
	}
	if h.ForceDestroy {
		e.DestroyAt = h.Expires(r.now)
	}
	r.completeRoute(&e, row.Options, h.OID)
	return e
}

// completeRoute sets an entry's switches, and lets it share its route with those that have the same.
func (r *queueRestorer) completeRoute(e *callback.Entry, options persistence.Options, oid string) {
	switches(e, func(option persistence.Options, on *bool) { *on = options&option != 0 })
	if e.Route.Replayed {
		e.Route.Topic = r.keyOf(*e, oid)
	}
	if shared := r.routes[*e.Route]; shared != nil {
		e.Route = shared
	} else {
		r.routes[*e.Route] = e.Route
	}
}

// keyOf reads no more than one message for each topic.
func (r *queueRestorer) keyOf(e callback.Entry, oid string) *qos.Key {
	if r.keys[oid] == nil {
		key := r.broker.topicOf(e)
		r.keys[oid] = &qos.Key{OID: oid, Domain: key.Domain}
	}
	return r.keys[oid]
}
