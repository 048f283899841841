package topic

import (
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Subscribed is the outcome of a subscribe.
type Subscribed struct {
	ID string
	// Existed is set if multiSubscribe was off and the session had the subscription.
	Existed bool
}

// Request asks for a subscription.
type Request struct {
	Query   qos.Query
	Options qos.Subscribe
	// Opening messages are part of the initial update.
	Opening []*qos.Message
	// Accepted is called once nothing can refuse the subscription any more, and before anything changes.
	Accepted func()
}

// Subscribe adds a subscription and queues its initial update.
func (r *Registry) Subscribe(w *work.Unit, s *Subscriber, request Request) (Subscribed, error) {
	query := request.Query
	options := request.Options
	if err := filter.RefuseMistakes(options.Filters); err != nil {
		return Subscribed{}, err
	}
	sub, err := r.newSubscription(s, query, options)
	if err != nil {
		return Subscribed{}, err
	}
	var allowed bool
	if sub.scope, allowed = s.Identity().Scope(auth.Subscribe, query); !allowed {
		return Subscribed{}, s.Identity().Refusal(auth.Subscribe, query.Text)
	}
	topics, err := r.lockWithTopics(sub.expression, sub.scope)
	defer r.mu.Unlock()
	if err == nil {
		topics, err = r.prepare(sub, topics)
	}
	if err != nil {
		return Subscribed{}, err
	}
	request.Accepted()
	if existing, isRepeat := s.absorbing(sub, topics); existing != nil {
		return r.repeat(w, existing, sub, isRepeat), nil
	}

	sub.created = r.Clock.Next()
	if sub.id == "" {
		kind := ""
		if query.Type != qos.Exact {
			kind = "XPATH"
		}
		sub.id = qos.SubscriptionPrefix + kind + strconv.FormatInt(sub.created, 10)
	}
	old := s.twinOf(sub)
	if old != nil {
		r.unregister(old)
		options.InitialUpdate = options.InitialUpdate && !options.Properties.IsTrue(qos.ResumeProperty)
	}
	r.register(sub)
	r.save(w, sub) // which overwrites its twin
	for _, t := range topics {
		t.mu.Lock()
		if old != nil && old.bindings.Get(t) != nil { // under the same lock, so that no message falls between the two
			old.bindings.Get(t).unbind()
		}
		b := sub.bind(t)
		if b.sendInitial(options); options.InitialUpdate {
			b.sendOpening(request.Opening)
		}
		t.reconsider()
		t.mu.Unlock()
	}
	if old != nil {
		old.detachAll()
		if !r.Storage.Subscription(sub.options) {
			r.unsave(w, old)
		}
	}
	return Subscribed{ID: sub.id}, nil
}

// twinOf returns the subscription that a new one of the same id and query replaces, or nil.
func (s *Subscriber) twinOf(sub *subscription) *subscription {
	for _, old := range s.byID.Get(sub.id) {
		if old.query == sub.query {
			return old
		}
	}
	return nil
}

func (r *Registry) newSubscription(s *Subscriber, query qos.Query, options qos.Subscribe) (*subscription, error) {
	sub := &subscription{subscriber: s, id: options.ID, query: query, options: options, holds: 1, filterSources: options.Filters}
	var err error
	if sub.expression, err = compile(query); err != nil {
		return nil, err
	}
	filters, err := r.compileFilters(options.Filters)
	sub.filters.Store(filters)
	return sub, err
}

// Check returns what is wrong with a subscription, whoever makes it.
func (r *Registry) Check(query qos.Query, options qos.Subscribe) error {
	if query == (qos.Query{}) {
		return qos.ErrIllegalArgument.Errorf("the key needs an oid or a query")
	}
	if err := filter.RefuseMistakes(options.Filters); err != nil {
		return err
	}
	_, err := r.newSubscription(nil, query, options)
	return err
}

func (r *Registry) compileFilters(sources []qos.Filter) (*filter.Chain, error) {
	return filter.Compile(sources, filter.Limits{MaxDepth: r.Reader.MaxDepth, MaxSteps: r.MaxSteps / singleKeyShare}, r.Log)
}

// prepare makes the last checks, and returns the topics to bind.
func (r *Registry) prepare(sub *subscription, selected []*Topic) ([]*Topic, error) {
	s := sub.subscriber
	repeats := len(s.byQuery.Get(sub.query)) > 0 && (!sub.options.Multiple || len(s.byID.Get(sub.id)) > 0)
	switch {
	case s.left:
		return nil, qos.ErrAccessDenied.Errorf("the session has ended")
	case s.count >= r.MaxSubscriptions && !repeats:
		return nil, qos.ErrOverflow.Errorf("the session has %d subscriptions, its limit (limits.subscriptions)", s.count)
	case sub.id != "" && !s.owns(sub.id):
		return nil, qos.ErrSubscriptionID.Errorf("the id %.200q must start with %sclient/%s/session/%d or %s%s-",
			sub.id, qos.SubscriptionPrefix, s.name.Login, s.name.ID, qos.SubscriptionPrefix, s.name.Login)
	case sub.expression != nil:
		return selected, nil
	case !sub.scope(r.keyOf(sub.query.Text)):
		return nil, s.Identity().Refusal(auth.Subscribe, sub.query.Text)
	}
	t, err := r.open(sub.query.Text)
	return []*Topic{t}, err
}

// minIDLength is the least that an id has after its prefix.
const minIDLength = 5

// owns reports whether a client-chosen id lies in the session's own name space.
func (s *Subscriber) owns(id string) bool {
	rest, ok := strings.CutPrefix(id, qos.SubscriptionPrefix)
	if !ok || len(rest) < minIDLength {
		return false
	}
	for _, session := range []string{"/session/", "/"} {
		after, ok := strings.CutPrefix(rest, "client/"+s.name.Login+session+strconv.FormatInt(s.name.ID, 10))
		if ok && (after == "" || after[0] < '0' || after[0] > '9') {
			return true
		}
	}
	return strings.HasPrefix(rest, s.name.Login+"-")
}

// absorbing returns the subscription that takes the place of a new one: as a
// repeat if multiSubscribe is off, else for a session without duplicate updates.
func (s *Subscriber) absorbing(sub *subscription, topics []*Topic) (existing *subscription, isRepeat bool) {
	if !sub.options.Multiple {
		compareQoS := sub.options.Properties.IsTrue("__multiSubCheckQos")
		for _, old := range s.byQuery.Get(sub.query) {
			if !compareQoS || old.comparableQoS() == sub.comparableQoS() {
				return old, true
			}
		}
	}
	if s.single && sub.expression == nil && len(s.byID.Get(sub.id)) == 0 {
		if bindings := s.on(topics[0]); len(bindings) > 0 {
			return bindings[0].subscription, false
		}
	}
	return nil, false
}

func (s *subscription) comparableQoS() string {
	options := s.options
	options.ID, options.Filters = "", s.filterSources
	return options.XML()
}

func (r *Registry) repeat(w *work.Unit, existing, sub *subscription, isRepeat bool) Subscribed {
	if sub.options.Persistent {
		existing.options.Persistent = true
	}
	if !isRepeat {
		existing.holds++
		r.save(w, existing)
		return Subscribed{ID: existing.id}
	}
	existing.filters.Store(sub.filters.Load())
	existing.filterSources = sub.filterSources
	existing.adoptChoice(sub.options.Properties)
	for t, b := range existing.bindings.All() {
		t.mu.Lock()
		if b.next = 0; existing.expression == nil || t.settings.WorkQueue {
			b.sendInitial(sub.options)
		}
		t.mu.Unlock()
	}
	r.save(w, existing)
	return Subscribed{ID: existing.id, Existed: true}
}
