package topic

import (
	"slices"
	"sync/atomic"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/few"
	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Subscriber is a session as the topics know it.
type Subscriber struct {
	name qos.SessionName
	// home is the node in its absolute name.
	home, absolute string
	queue          *callback.Queue
	identity       atomic.Pointer[auth.Identity]
	// starved is set when work was withheld because the queue was full.
	starved atomic.Bool
	// refuses is set while a full queue refuses publishers.
	refuses atomic.Bool

	// The rest is under Registry.mu. Each list is oldest first.
	byQuery  few.Map[qos.Query, []*subscription]
	byID     few.Map[string, []*subscription]
	patterns []*subscription
	count    int64
	// single delivers a message once, however many subscriptions it meets.
	single bool
	left   bool
}

// subscription is one subscribe call that is in force.
type subscription struct {
	subscriber *Subscriber
	id         string
	query      qos.Query
	options    qos.Subscribe
	created    int64
	// expression is nil for an exact query.
	expression *search.Expression
	// filters is nil if there are none.
	filters atomic.Pointer[filter.Chain]

	// The rest is under Registry.mu.
	scope    auth.Scope
	bindings few.Map[*Topic, *binding]
	// holds counts the unSubscribes that it takes to end the subscription.
	holds int
	// filterSources is what filters was compiled from.
	filterSources []qos.Filter
	// leftOut has the live topics that the query selects but the client has left.
	leftOut []*Topic
}

// NewSubscriber returns a subscriber that may do nothing until it is admitted.
func (r *Registry) NewSubscriber(name qos.SessionName, home string, queue *callback.Queue) *Subscriber {
	s := &Subscriber{name: name, home: home, absolute: name.Absolute(home), queue: queue}
	s.identity.Store(auth.Nobody(name.Login))
	return s
}

// Absolute returns the session's absolute name.
func (s *Subscriber) Absolute() string { return s.absolute }

// Identity returns the session's present rights.
func (s *Subscriber) Identity() *auth.Identity { return s.identity.Load() }

// IsStarved reports whether [Registry.Offer] is due.
func (s *Subscriber) IsStarved() bool { return s.starved.Load() }

// Refuses reports whether the subscriber's queue refuses publishers when it is full.
func (s *Subscriber) Refuses() bool { return s.refuses.Load() }

// SetRefuses changes that.
func (s *Subscriber) SetRefuses(refuses bool) { s.refuses.Store(refuses) }

// Has reports whether a subscriber has a subscription with that id.
func (r *Registry) Has(s *Subscriber, id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(s.byID.Get(id)) > 0
}

// SubscriptionFor returns the id under which a subscriber expects messages of a topic: the former
// one if it still has that, or else its oldest on the topic. It reports false if it has none that may read the topic.
func (r *Registry) SubscriptionFor(s *Subscriber, key *qos.Key, former string) (id string, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, sub := range s.byID.Get(former) {
		if sub.scope(key) {
			return former, true
		}
	}
	t := r.live(key.OID)
	if t == nil {
		return "", false
	}
	for _, b := range s.on(t) {
		if !b.denied {
			return b.id, true
		}
	}
	return "", false
}

// Admit sets the subscriber's rights, for its present subscriptions too.
func (r *Registry) Admit(s *Subscriber, identity *auth.Identity, duplicateUpdates bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.identity.Store(identity)
	s.single = !duplicateUpdates
	for sub := range s.all {
		sub.scope = scopeOrNothing(identity, sub.query)
		for t, b := range sub.bindings.All() {
			t.mu.Lock()
			b.shadowed, b.next = false, 0
			b.authorize()
			t.mu.Unlock()
		}
	}
}

// Rebind binds the topics that the subscriber's queries select since its rights have changed.
func (r *Registry) Rebind(s *Subscriber) {
	r.mu.Lock()
	patterns := slices.Clone(s.patterns)
	r.mu.Unlock()
	for _, sub := range patterns {
		topics, err := r.lockWithTopics(sub.expression, scopeOrNothing(s.Identity(), sub.query))
		for _, t := range topics {
			t.mu.Lock()
			isMissing := sub.bindings.Get(t) == nil && !slices.Contains(sub.leftOut, t)
			if sub.holds > 0 && isMissing {
				sub.bind(t)
				t.distribute()
			}
			t.mu.Unlock()
		}
		r.mu.Unlock()
		if err != nil {
			r.Log.Warn("a subscription misses the topics that it may read now", "session", s.name, "id", sub.id, "error", err)
		}
	}
}

func scopeOrNothing(identity *auth.Identity, query qos.Query) auth.Scope {
	if scope, allowed := identity.Scope(auth.Subscribe, query); allowed {
		return scope
	}
	return func(*qos.Key) bool { return false }
}

func (s *Subscriber) all(yield func(*subscription) bool) {
	for subs := range s.byQuery.Values() {
		for _, sub := range subs {
			if !yield(sub) {
				return
			}
		}
	}
}

// on returns the subscriber's bindings to a topic, oldest subscription first.
func (s *Subscriber) on(t *Topic) (bindings []*binding) {
	for _, subs := range [][]*subscription{s.byQuery.Get(qos.Query{Text: t.key().OID}), s.patterns} {
		for _, sub := range subs {
			if b := sub.bindings.Get(t); b != nil {
				bindings = append(bindings, b)
			}
		}
	}
	slices.SortFunc(bindings, byAge)
	return bindings
}

// electOn lets only the oldest binding deliver, for a session without duplicate updates.
func (s *Subscriber) electOn(t *Topic) {
	if !s.single {
		return
	}
	elected := false
	for _, b := range s.on(t) {
		b.shadowed = elected
		elected = elected || !b.denied
	}
}

// register lists a subscription that has no binding yet.
func (r *Registry) register(sub *subscription) {
	s := sub.subscriber
	addTo(&s.byQuery, sub.query, sub)
	addTo(&s.byID, sub.id, sub)
	s.count++
	r.subscriptions++
	if sub.expression != nil {
		s.patterns = append(s.patterns, sub)
		r.patterns.Add(sub.expression, sub)
	}
}

// forget undoes register and save.
func (r *Registry) forget(w *work.Unit, sub *subscription) {
	r.unregister(sub)
	r.unsave(w, sub)
}

func (r *Registry) unregister(sub *subscription) {
	s := sub.subscriber
	removeFrom(&s.byQuery, sub.query, sub)
	removeFrom(&s.byID, sub.id, sub)
	s.count--
	r.subscriptions--
	r.Memory.NoteFreed()
	sub.holds = 0
	if sub.expression != nil {
		s.patterns = slices.DeleteFunc(s.patterns, func(other *subscription) bool { return other == sub })
		r.patterns.Remove(sub.expression, sub)
	}
}

func (r *Registry) unsave(w *work.Unit, sub *subscription) {
	if !r.Storage.Subscription(sub.options) {
		return
	}
	r.Store.DeleteSubscription(sub.subscriber.name, sub.id, sub.query)
	w.NeedCommit()
}

func addTo[K comparable](index *few.Map[K, []*subscription], key K, sub *subscription) {
	index.Set(key, append(index.Get(key), sub))
}

func removeFrom[K comparable](index *few.Map[K, []*subscription], key K, sub *subscription) {
	others := slices.DeleteFunc(index.Get(key), func(other *subscription) bool { return other == sub })
	if len(others) == 0 {
		index.Delete(key)
		return
	}
	index.Set(key, others)
}

// save writes a subscription that must last.
func (r *Registry) save(w *work.Unit, sub *subscription) {
	sub.leftOut = slices.DeleteFunc(sub.leftOut, func(t *Topic) bool { return t.ended.Load() })
	if !r.Storage.Subscription(sub.options) {
		return
	}
	row := persistence.Subscription{
		Session: sub.subscriber.name, ID: sub.id, Query: sub.query, QoS: sub.options, Created: sub.created, Holds: sub.holds,
	}
	row.QoS.Filters = sub.filterSources
	for _, t := range sub.leftOut {
		row.LeftOut = append(row.LeftOut, t.key().OID)
	}
	r.Store.PutSubscription(row)
	w.NeedCommit()
}
