package broker

import (
	"math"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// restore brings back the stored state. Nothing is delivered, and no timeout
// runs, until all of it is there.
func (b *Broker) restore() error {
	snapshot, err := b.store.Load()
	if err != nil {
		return err
	}
	b.log.Info("the store is read", "file", b.store.Path(), "sessions", len(snapshot.Sessions), "topics", len(snapshot.Topics))
	b.clock.Continue(snapshot.Latest)
	b.fence.clock.Continue(snapshot.Fence)
	b.mu.Lock()
	defer b.mu.Unlock()
	var admitted []*Session
	for _, row := range snapshot.Sessions {
		if !b.stores(row.QoS) { // of a cluster's backup
			b.store.DeleteSession(row.QoS.Name)
		} else if s, isAdmitted := b.restoreSession(row); isAdmitted {
			admitted = append(admitted, s)
		}
	}
	err = b.topics.Restore(snapshot, func(name qos.SessionName) *topic.Subscriber {
		if s, ok := b.sessions.ByName(name); ok {
			return s.subscriber
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, row := range snapshot.Locks {
		if s, live := b.sessions.ByName(row.Owner); live && b.storesLock(row.Scope) {
			b.locks.Restore(grant{Name: row.Name, Owner: s, Scope: row.Scope, Sequence: row.Sequence})
		} else {
			b.store.DeleteLock(row.Name)
		}
	}
	queues := queueRestorer{broker: b, routes: make(map[callback.Route]*callback.Route), mailed: make(map[mail]bool)}
	if err := b.store.Entries(queues.restore); err != nil {
		return err
	}
	for _, row := range queues.unclaimed {
		queues.handBack(row)
	}
	for _, s := range b.roster.All() {
		b.forward(b.mailboxes[s.name], b.mailboxes[s.name.User()])
		tellLost(s.forfeit())
	}
	b.topics.Start()
	for _, s := range admitted {
		b.seek(s)
	}
	for _, s := range b.roster.All() {
		s.settings.AbsoluteTimeout = shortest(s.settings.AbsoluteTimeout, b.config.Reader.DefaultConnect.AbsoluteTimeout)
		s.watch(s.settings)
	}
	return nil
}

// restoreSession suspends the session of a user who is no longer admitted.
func (b *Broker) restoreSession(row persistence.Session) (s *Session, admitted bool) {
	home := b.config.Node
	if name, isAbsolute := strings.CutPrefix(row.Properties[qos.SessionID], "/node/"); isAbsolute && b.isClustered() {
		home, _, _ = strings.Cut(name, "/")
	}
	s = b.newSession(row.QoS.Name, home, row.Created)
	s.login = login{settings: row.QoS, origin: row.Origin, tunnelled: row.Tunnelled}
	s.stored.Store(true)
	s.away.Store(row.QoS.Callback != nil && row.QoS.Callback.Active)
	copy(s.secretHash[:], row.SecretHash)
	s.queue.SetLimits(row.QoS.CallbackQueue)
	s.queue.MakeDurable()
	s.queue.Attach(callback.Link{}, callbackOf(row.QoS))

	profile := property.FromMap(row.Properties)
	roles, _ := qos.ParseRoles(profile.Get(qos.Roles)) // none if the file has been altered
	identity := b.auth.Recall(row.Principal, auth.Source(row.Source), roles, row.Origin)
	// A name that was taken without a check must not pass to the user who now owns it.
	isStolen := auth.Source(row.Source) == auth.Unchecked && b.auth.ChecksPasswords() && row.Principal != s.name.Login
	if admitted = identity != nil && !isStolen; admitted {
		for _, path := range row.Handles {
			_, _ = b.handlers.Add(s, path, math.MaxInt64) // which only the limit can refuse
		}
		b.sessions.Admit(s.secretHash, s)
	} else {
		identity = auth.Nobody(row.Principal)
	}
	s.describeOrigin(&profile)
	describeIdentity(&profile, identity)
	s.profile.Store(&profile)
	if b.topics.Admit(s.subscriber, identity, row.QoS.DuplicateUpdates); !admitted {
		s.suspend()
	}
	return s, admitted
}

// seek looks for the callback server of a restored session.
func (b *Broker) seek(s *Session) {
	if s.tunnelled || s.settings.Callback == nil {
		return
	}
	link, err := b.link(Login{QoS: s.settings, Origin: s.origin})
	if err != nil {
		b.log.Warn("a stored callback cannot be used; updates queue until the client is back", "session", s.name, "error", err)
		return
	}
	s.queue.Seek(link, *s.settings.Callback)
}

// queueRestorer puts stored entries back into their queues, without their messages.
type queueRestorer struct {
	broker *Broker
	routes map[callback.Route]*callback.Route
	// mailed keeps the copy of a lost session from doubling a message that the user has.
	mailed map[mail]bool
	// unclaimed is the users' mail outside stored sessions. It waits until mailed has theirs.
	unclaimed []persistence.Entry
}

type mail struct {
	login   string
	message int64
}

func (r *queueRestorer) restore(row persistence.Entry) {
	s, live := r.broker.sessions.ByName(row.Receiver)
	forSubject := row.Options&persistence.ForSubject != 0
	switch {
	case row.DestroyAt != 0 && row.DestroyAt <= time.Now().UnixNano(): // each would set off a search of its queue
		r.broker.store.RemoveEntry(row.EntryID)
	case live && row.Queued > s.created:
		if forSubject {
			r.mailed[mail{row.Receiver.Login, row.Message}] = true
		}
		r.adopt(row, s.queue)
	case forSubject:
		r.unclaimed = append(r.unclaimed, row)
	default:
		r.keepFor(row.Receiver, row)
	}
}

// handBack gives a user's mail to the user, once.
func (r *queueRestorer) handBack(row persistence.Entry) {
	key := mail{row.Receiver.Login, row.Message}
	if r.mailed[key] {
		r.broker.store.RemoveEntry(row.EntryID)
		return
	} else if row.Receiver.ID != 0 { // another session of the user may have had it
		row.Attempts = max(row.Attempts, 1)
	}
	r.mailed[key] = true
	r.keepFor(row.Receiver.User(), row)
}

// keepFor takes an entry that has no stored session. A persistent point-to-point message
// outlasts a session that was not persistent, if a later session can have its name.
func (r *queueRestorer) keepFor(name qos.SessionName, row persistence.Entry) {
	b := r.broker
	if row.Subscription != qos.PtPSubscriptionID || name.ID < 0 {
		b.store.RemoveEntry(row.EntryID)
	} else if box := b.mailboxes[name]; box != nil {
		r.adopt(row, box.queue)
	} else {
		r.adopt(row, b.newMailbox(name).queue)
	}
}

func (r *queueRestorer) adopt(row persistence.Entry, queue *callback.Queue) {
	route := callback.Route{SubscriptionID: row.Subscription, Source: r.broker.topics.Source(row.OID, row.Message)}
	e := callback.Entry{
		Route: &route, Received: row.Message, Stored: row.Queued, DestroyAt: row.DestroyAt, Size: uint32(row.Size),
		Attempts: uint16(min(row.Attempts, math.MaxUint16)), Priority: min(row.Priority, qos.MaxPriority),
	}
	switches(&e, func(option persistence.Options, on *bool) { *on = row.Options&option != 0 })
	if shared := r.routes[route]; shared != nil {
		e.Route = shared
	} else {
		r.routes[route] = e.Route
	}
	topic.Retain(e)
	queue.Adopt(e)
}
