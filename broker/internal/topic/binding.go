package topic

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// binding is one subscription's hold on one topic. Its fields change under both locks.
type binding struct {
	*subscription
	topic *Topic
	route callback.Route
	// bound is when the binding was made, and part of a child's id.
	bound int64
	// denied is set while the subscriber may not read the topic.
	denied bool
	// shadowed is set while an older binding of a session without duplicate
	// updates delivers instead.
	shadowed bool
	// reserved is set, under the topic's lock, while its queue holds room for the message that is being published.
	reserved bool
	worker
}

// bind attaches the subscription to a topic. The caller holds both locks.
func (s *subscription) bind(t *Topic) *binding {
	b := &binding{subscription: s, topic: t, bound: t.registry.Clock.Next()}
	b.route = callback.Route{
		SubscriptionID: s.id, Oneway: s.options.Oneway, NoContent: s.options.NoContent, NoMeta: s.options.NoMeta,
		NewestOnly: s.options.Properties.IsTrue("__newestOnly"), Conflate: s.options.Conflate, Source: t,
	}
	at, _ := slices.BinarySearchFunc(t.bindings, b, byAge)
	t.bindings = slices.Insert(t.bindings, at, b)
	s.bindings.Set(t, b)
	t.heard.Store(true)
	if s.query.Type == qos.Exact {
		t.exact++
	}
	b.authorize()
	b.emit(event.Subscribe)
	return b
}

// unbind undoes bind. The caller holds both locks, and reconsiders the topic.
func (b *binding) unbind() {
	t := b.topic
	at, _ := slices.BinarySearchFunc(t.bindings, b, byAge)
	t.bindings = slices.Delete(t.bindings, at, at+1)
	b.bindings.Delete(t)
	t.heard.Store(len(t.bindings) > 0)
	if b.query.Type == qos.Exact {
		t.exact--
	}
	b.subscriber.electOn(t)
	b.emit(event.UnSubscribe)
}

func byAge(a, b *binding) int { return cmp.Compare(a.created, b.created) }

func (b *binding) authorize() {
	b.denied = !b.scope(b.topic.key())
	b.subscriber.electOn(b.topic)
}

func (b *binding) emit(kind event.Kind) {
	b.topic.registry.Host.Emit(event.Event{
		Kind: kind, Client: b.subscriber.name, Home: b.subscriber.home, Topic: b.topic.key(), SubscriptionID: b.id, Query: b.query,
	})
}

// childID returns the id under which unSubscribe knows the binding.
func (b *binding) childID() string {
	if b.query.Type == qos.Exact {
		return b.id
	}
	return b.id + ":" + strconv.FormatInt(b.bound, 10)
}

func (b *binding) isSilent() bool { return b.denied || b.shadowed }

// passes reports whether the subscriber's rights and the filters let m through.
func (b *binding) passes(m *qos.Message) (bool, error) {
	if b.isSilent() || m.About != nil && !b.subscriber.Identity().May(auth.Subscribe, m.About) {
		return false, nil
	}
	return b.filters.Load().Pass(m)
}

// wants reports whether m goes to this subscription. A filter that fails makes
// it a dead message.
func (b *binding) wants(m *qos.Message) bool {
	pass, err := b.passes(m)
	if err != nil {
		b.deadLetter(callback.NewEntry(m), err)
	}
	return pass
}

func (b *binding) deadLetter(e callback.Entry, cause error) {
	e.Route = &b.route
	b.topic.registry.Host.DeadLetter(e, b.subscriber.absolute, cause)
}

// wantsAll reports whether the subscription gets each message of the history, so that none need be read to decide.
func (b *binding) wantsAll() bool {
	return !b.isSilent() && b.filters.Load() == nil && !b.topic.history.hasReports
}

// wantsItem is wants for a message of the history.
func (b *binding) wantsItem(item backlog.Item) bool {
	if b.wantsAll() {
		return true
	}
	m, err := b.topic.messageOf(item)
	if err != nil {
		b.deadLetter(entryOf(item), err)
		return false
	}
	return b.wants(m)
}

// sendInitial queues the history that the subscription asks for. Since the
// topic is locked, no live update comes before it, and none is repeated.
func (b *binding) sendInitial(options qos.Subscribe) {
	t := b.topic
	if t.settings.WorkQueue {
		t.distribute()
		return
	}
	if !options.InitialUpdate || b.isSilent() {
		return
	}
	for item := range t.latest(options.History) {
		if b.wantsItem(item) {
			entry := entryOf(item)
			entry.Route, entry.Initial = &b.route, true
			t.enqueue(b.subscriber.queue.Put, b.subscriber.absolute, entry)
		}
	}
}

// sendOpening queues messages that stand for a history, however many they are.
func (b *binding) sendOpening(messages []*qos.Message) {
	if len(messages) == 0 {
		return
	}
	route := b.route
	route.Unbounded = true
	for _, m := range messages {
		if b.wants(m) {
			entry := callback.NewEntry(m)
			entry.Route, entry.Initial = &route, true
			b.topic.enqueue(b.subscriber.queue.Put, b.subscriber.absolute, entry)
		}
	}
}

// notifyErased queues the erase notice, which passes any filter.
func (b *binding) notifyErased(sender string, request qos.Properties) {
	if !b.options.Notify || b.isSilent() {
		return
	}
	t, key := b.topic, b.topic.key()
	options := qos.NewPublish()
	options.State, options.Expiration, options.Properties = qos.State{ID: qos.StateErased}, &qos.Expiration{}, request
	options.Destinations, options.Persistent = []qos.Destination{{Name: b.subscriber.name}}, b.options.Persistent
	notice := &qos.Message{
		Unit: qos.Unit{
			Key:     qos.Key{OID: key.OID, Domain: key.Domain},
			Content: []byte(b.subscriber.home + "/topic/" + key.OID),
			QoS:     options,
		},
		Sender: sender,
	}
	t.registry.Clock.Stamp(notice)
	entry := callback.NewEntry(notice)
	entry.Route = &callback.Route{SubscriptionID: b.id, Oneway: b.options.Oneway}
	t.enqueue(b.subscriber.queue.Put, b.subscriber.absolute, entry)
}
