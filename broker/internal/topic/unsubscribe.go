package topic

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// outcome collects what an unSubscribe has ended.
type outcome struct {
	unit *work.Unit
	ids  []string
}

// UnSubscribe ends the subscriptions that a query names, and returns their ids.
func (r *Registry) UnSubscribe(w *work.Unit, s *Subscriber, query qos.Query) ([]string, error) {
	identity := s.Identity()
	scope, allowed := identity.Scope(auth.UnSubscribe, query)
	byID := query.Type == qos.Exact && strings.HasPrefix(query.Text, qos.SubscriptionPrefix)
	if !allowed || query.Type == qos.Exact && !byID && !scope(r.keyOf(query.Text)) {
		return nil, identity.Refusal(auth.UnSubscribe, query.Text)
	}
	// Which topics a query selects may depend only on keys that the session can read.
	readable := scopeOrNothing(identity, query)
	topics, err := r.find(query, func(key *qos.Key) bool { return scope(key) && (query.Type == qos.Exact || readable(key)) })
	if err != nil {
		return nil, err
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	done := outcome{unit: w}
	if byID {
		if err := r.releaseByID(s, query.Text, &done); err != nil {
			return nil, err
		}
	}
	if query.Type != qos.Exact {
		for _, sub := range slices.Clone(s.byQuery.Get(query)) {
			topics = slices.DeleteFunc(topics, func(t *Topic) bool { return s.single && sub.bindings.Get(t) != nil })
			if r.release(sub, &done); s.single {
				break
			}
		}
	}
	for _, t := range topics {
		bindings := s.on(t)
		if s.single {
			bindings = bindings[max(len(bindings)-1, 0):]
		}
		for _, b := range bindings {
			r.releaseBinding(b, &done)
		}
	}
	return done.ids, nil
}

// Ended returns those ids that the session has no subscription of.
func (r *Registry) Ended(s *Subscriber, ids []string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return len(s.byID.Get(id)) > 0 })
}

func (r *Registry) releaseByID(s *Subscriber, id string, done *outcome) error {
	identity := s.Identity()
	for _, sub := range s.byID.Get(id) {
		if sub.expression == nil && !identity.May(auth.UnSubscribe, r.keyOf(sub.query.Text)) {
			return identity.Refusal(auth.UnSubscribe, sub.query.Text)
		}
	}
	for _, sub := range slices.Clone(s.byID.Get(id)) {
		r.release(sub, done)
	}
	parentID := id[:strings.LastIndexByte(id, ':')]
	for _, parent := range slices.Clone(s.byID.Get(parentID)) {
		for b := range parent.bindings.Values() {
			if b.childID() == id {
				r.releaseBinding(b, done)
			}
		}
	}
	return nil
}

// release gives up one hold on a subscription, and ends it with the last.
func (r *Registry) release(sub *subscription, done *outcome) {
	if sub.holds == 1 {
		r.cancel(sub, done)
		return
	}
	sub.holds--
	r.save(done.unit, sub)
	done.ids = append(done.ids, sub.id)
}

// releaseBinding is release for one topic of a subscription.
func (r *Registry) releaseBinding(b *binding, done *outcome) {
	if b.expression == nil || b.holds > 1 {
		r.release(b.subscription, done)
		return
	}
	b.detach()
	b.leaveOut(b.topic)
	r.save(done.unit, b.subscription)
	done.ids = append(done.ids, b.childID())
}

// leaveOut keeps a topic that the query selects from the subscription, until the topic ends.
func (s *subscription) leaveOut(t *Topic) {
	s.leftOut = append(s.leftOut, t)
	t.leftBy = append(slices.DeleteFunc(t.leftBy, func(other *subscription) bool { return other.holds == 0 }), s)
}

// cancel ends a subscription with all its bindings. The caller holds r.mu.
func (r *Registry) cancel(sub *subscription, done *outcome) {
	if sub.expression != nil {
		for b := range sub.bindings.Values() {
			done.ids = append(done.ids, b.childID())
		}
	}
	sub.detachAll()
	r.forget(done.unit, sub)
	done.ids = append(done.ids, sub.id)
}

func (s *subscription) detachAll() {
	for b := range s.bindings.Values() {
		b.detach()
	}
}

func (b *binding) detach() {
	t := b.topic
	t.mu.Lock()
	defer t.mu.Unlock()
	b.unbind()
	t.distribute()
	t.reconsider()
}

// Prune ends the subscriptions that the session could not make with its present rights.
func (r *Registry) Prune(w *work.Unit, s *Subscriber) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, sub := range slices.Collect(s.all) {
		scope, allowed := s.Identity().Scope(auth.Subscribe, sub.query)
		if !allowed || sub.expression == nil && !scope(r.keyOf(sub.query.Text)) {
			r.cancel(sub, &outcome{unit: w})
		}
	}
}

// Leave ends all subscriptions of a session, and refuses new ones.
func (r *Registry) Leave(w *work.Unit, s *Subscriber) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.left, s.single = true, false
	for _, sub := range slices.Collect(s.all) {
		r.cancel(sub, &outcome{unit: w})
	}
}
