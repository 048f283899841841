package topic

import (
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// SetRights sets a subscriber's rights, and whether it gets a message once for each subscription. Both apply to its
// present bindings at once. If the rights have changed, [Registry.EndForbidden] and [Registry.Rebind] do the rest.
func (r *Registry) SetRights(s *Subscriber, identity *auth.Identity, duplicateUpdates bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.identity.Store(identity)
	s.wantsOnce = !duplicateUpdates
	for sub := range s.subscriptions {
		sub.scope = subscribeScope(identity, sub.query)
		for t, b := range sub.bindings.All() {
			t.mu.Lock()
			b.isDuplicate = false
			b.nextJobID = 0
			b.authorize()
			t.mu.Unlock()
		}
	}
}

// EndForbidden ends the subscriptions that the session could not make with its present rights.
func (r *Registry) EndForbidden(w *work.Unit, s *Subscriber) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, sub := range slices.Collect(s.subscriptions) {
		scope, isAllowed := s.Identity().Scope(auth.Subscribe, sub.query)
		if !isAllowed || r.isOutOfScope(sub.query, scope) {
			r.endSubscription(w, sub)
		}
	}
}

// Rebind gives a subscriber's pattern subscriptions the topics that its earlier rights have kept from them.
func (r *Registry) Rebind(s *Subscriber) {
	r.mu.Lock()
	patterns := slices.Clone(s.patterns)
	r.mu.Unlock()
	for _, sub := range patterns {
		if err := r.bindMissing(sub); err != nil {
			r.Log.Warn("a subscription misses the topics that it may read now",
				"session", s.name, "id", sub.id, "error", err)
		}
	}
}

// bindMissing is Rebind for one subscription. The caller holds no lock.
func (r *Registry) bindMissing(sub *subscription) error {
	selection, err := r.selectAhead(sub.expression, subscribeScope(sub.subscriber.Identity(), sub.query))
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if sub.hasEnded() {
		return nil
	}
	for _, t := range r.completeSelection(selection) {
		if sub.lacks(t) {
			t.mu.Lock()
			sub.bind(t)
			t.handOutJobs()
			t.mu.Unlock()
		}
	}
	return nil
}

// subscribeScope returns the topics that a user may subscribe to with a query, which are none if it is forbidden.
func subscribeScope(identity *auth.Identity, query qos.Query) auth.Scope {
	if scope, isAllowed := identity.Scope(auth.Subscribe, query); isAllowed {
		return scope
	}
	return func(*qos.Key) bool { return false }
}

// isOutOfScope reports whether a query is exact and names a topic beyond a scope, whether that exists or not.
// It needs no lock.
func (r *Registry) isOutOfScope(query qos.Query, scope auth.Scope) bool {
	return query.Type == qos.Exact && !scope(r.keyOf(query.Text))
}

// keyOf returns the key of a live topic, or one with only the oid if there is none. It needs no lock.
func (r *Registry) keyOf(oid string) *qos.Key {
	if t := r.live(oid); t != nil {
		return t.Key()
	}
	return &qos.Key{OID: oid}
}

// KeyFor returns the key by which the rights on a message are judged: the one that created its
// topic, or the message's own if there is no such topic.
func (r *Registry) KeyFor(key *qos.Key) *qos.Key {
	if t := r.Topic(key.OID); t != nil && t.isConfigured() {
		return t.Key()
	}
	return key
}

// About returns the key by which the rights on a report of m are judged, such as the news that it is dead.
func (r *Registry) About(m *qos.Message) *qos.Key {
	if m.About != nil {
		return m.About
	}
	return r.KeyFor(&m.Key)
}

// May reports whether a user may read, with this action, a message that waits in some queue.
func (r *Registry) May(identity *auth.Identity, action auth.Action, m *qos.Message) bool {
	return identity.May(action, r.KeyFor(&m.Key)) && mayReadReport(identity, action, m)
}

// mayReadReport reports whether a user may read the topic that a message tells of, if it tells of one.
func mayReadReport(identity *auth.Identity, action auth.Action, m *qos.Message) bool {
	return m.About == nil || identity.May(action, m.About)
}
