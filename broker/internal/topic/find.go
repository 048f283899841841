package topic

import (
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/qos"
)

// compile returns nil for an exact query.
func compile(query qos.Query) (*search.Expression, error) {
	switch query.Type {
	case qos.XPath:
		return search.CompileQuery(query.Text)
	case qos.Domain:
		return search.Domain(query.Text), nil
	default:
		return nil, nil
	}
}

// keyOf returns the key of a topic, or a bare one if there is no such topic.
func (r *Registry) keyOf(oid string) *qos.Key {
	if t := r.live(oid); t != nil {
		return t.key()
	}
	return &qos.Key{OID: oid}
}

// find returns the live topics in scope that a query selects, oldest first.
func (r *Registry) find(query qos.Query, scope auth.Scope) ([]*Topic, error) {
	expression, err := compile(query)
	if err != nil {
		return nil, err
	}
	if expression != nil {
		return r.search(expression, r.snapshot(), scope)
	}
	if t := r.live(query.Text); t != nil && scope(t.key()) {
		return []*Topic{t}, nil
	}
	return nil, nil
}

// permitted is find with the rights for an action. It refuses an exact query
// for a topic out of scope, whether that exists or not.
func (r *Registry) permitted(identity *auth.Identity, action auth.Action, query qos.Query) ([]*Topic, error) {
	scope, allowed := identity.Scope(action, query)
	if !allowed || query.Type == qos.Exact && !scope(r.keyOf(query.Text)) {
		return nil, identity.Refusal(action, query.Text)
	}
	return r.find(query, scope)
}

func (r *Registry) snapshot() []*Topic {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.searchable
}

// search evaluates an expression. Keys out of scope are left out of the
// document, so that no predicate can ask about them.
func (r *Registry) search(expression *search.Expression, listed []*Topic, scope auth.Scope) ([]*Topic, error) {
	keyAt := func(place int) *search.Key { return &listed[place].identity.Load().Key }
	var topics []*Topic
	var keys []*search.Key
	for place := range r.catalogOf(listed).Candidates(expression, len(listed), keyAt) {
		t := listed[place]
		if !t.ended.Load() && !t.hidden.Load() && scope(t.key()) {
			topics = append(topics, t)
			keys = append(keys, keyAt(place))
		}
	}
	places, err := expression.Select(keys, r.MaxSteps)
	if err != nil {
		return nil, err
	}
	selected := make([]*Topic, len(places))
	for i, place := range places {
		selected[i] = topics[place]
	}
	return selected, nil
}

// catalogOf returns the catalog whose places are those of a snapshot, or nil if
// a sweep has moved them since.
func (r *Registry) catalogOf(listed []*Topic) *search.Catalog {
	r.mu.Lock()
	defer r.mu.Unlock()
	last := len(listed) - 1
	if last < 0 || last >= len(r.searchable) {
		return nil
	}
	// A sweep only removes. If the last topic is in its place, so are all before it.
	if r.searchable[last] != listed[last] {
		return nil
	}
	return r.catalog
}

// lockWithTopics locks the registry and returns the topics that an expression
// selects. Only those that appear during the search are tried under the lock.
func (r *Registry) lockWithTopics(expression *search.Expression, scope auth.Scope) ([]*Topic, error) {
	if expression == nil {
		r.mu.Lock()
		return nil, nil
	}
	seen := r.snapshot()
	topics, err := r.search(expression, seen, scope)
	r.mu.Lock()
	if err != nil {
		return nil, err
	}
	for _, t := range r.listedSince(seen) {
		if key := &t.identity.Load().Key; !t.hidden.Load() && scope(&key.Key) && r.matches(expression, key) {
			topics = append(topics, t)
		}
	}
	return slices.DeleteFunc(topics, func(t *Topic) bool { return t.ended.Load() }), nil
}

// listedSince returns the topics that have become searchable after a snapshot.
func (r *Registry) listedSince(seen []*Topic) []*Topic {
	for _, last := range slices.Backward(seen) {
		if last.ended.Load() {
			continue // it may have been swept from the list
		}
		for i, t := range slices.Backward(r.searchable) {
			if t == last {
				return r.searchable[i+1:]
			}
		}
	}
	return r.searchable
}

// lockWithMatches locks the registry and, if wanted, returns the subscriptions
// that select key. Only those that appear meanwhile are tried under the lock.
func (r *Registry) lockWithMatches(key *search.Key, wanted bool) []*subscription {
	r.mu.Lock()
	if !wanted || r.patterns.Len() == 0 {
		return nil
	}
	r.mu.Unlock()
	key = key.Parsed()
	terms := key.Terms()

	r.mu.Lock()
	candidates, asOf := r.patterns.Candidates(terms), r.Clock.Next()
	r.mu.Unlock()
	matches := slices.DeleteFunc(candidates, func(s *subscription) bool { return !r.matches(s.expression, key) })

	r.mu.Lock()
	for _, s := range r.patterns.Candidates(terms) {
		if s.created > asOf && r.matches(s.expression, key) {
			matches = append(matches, s)
		}
	}
	return slices.DeleteFunc(matches, func(s *subscription) bool { return s.holds == 0 })
}

// singleKeyShare is the part of the step limit that a look at one key or one
// message gets, since a publisher waits for all of them.
const singleKeyShare = 100

func (r *Registry) matches(expression *search.Expression, key *search.Key) bool {
	places, err := expression.Select([]*search.Key{key}, r.MaxSteps/singleKeyShare)
	if err != nil {
		r.Log.Warn("a subscription misses a new topic", "topic", key.OID, "error", err)
	}
	return len(places) > 0
}
