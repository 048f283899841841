package topic

import (
	"bytes"
	"cmp"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Publication is a message on its way into a topic.
type Publication struct {
	// Message has all but its arrival time, which Publish sets.
	Message *qos.Message
	// From is the publishing session, or nil for the broker.
	From *Subscriber
	// Recipients are the addressees of a point-to-point message.
	Recipients []Recipient
	// Private keeps the message from subscribers and history.
	Private bool
}

// Recipient is a queue that a point-to-point message goes to.
type Recipient struct {
	Queue *callback.Queue
	// Name is absolute.
	Name string
	// These are as in a [callback.Route].
	ForSubject, Spare bool
}

// Publish delivers a message, and creates its topic if need be. It reports
// whether the store changed.
func (r *Registry) Publish(p *Publication) (stored bool, err error) {
	m := p.Message
	// Were a crash to part it, its repeat would pass over those who have missed it.
	whole := m.QoS.Persistent && !m.QoS.ForceUpdate
	if whole {
		r.Store.GiveWay()
	}
	for {
		t := r.live(m.Key.OID)
		if t != nil && t.isConfigured() {
			// The topic's key decides, or a publisher could claim any domain.
			if err := p.authorize(t.key()); err != nil {
				return false, err
			}
			if m.QoS.Administrative && m.QoS.Topic != nil {
				if err := r.reconfigure(t, *m.QoS.Topic, p.From); err != nil {
					return false, err
				}
			}
			t.mu.Lock()
		} else {
			if err := p.authorize(&m.Key); err != nil {
				return false, err
			}
			id := &identity{Key: search.Key{Key: m.Key}, creator: m.Sender}
			if t, err = r.create(id, *cmp.Or(m.QoS.Topic, &r.Reader.DefaultTopic)); err != nil {
				return false, err
			} else if t == nil {
				continue
			}
		}
		if t.ended.Load() {
			t.mu.Unlock()
			continue
		}
		if whole {
			stored, err = t.publishWhole(p)
		} else {
			stored, err = t.publish(p)
		}
		t.reconsider()
		t.mu.Unlock()
		return stored, err
	}
}

func (p *Publication) authorize(key *qos.Key) error {
	if p.From == nil {
		return nil
	}
	if id := p.From.Identity(); !id.May(auth.Publish, key) {
		return id.Refusal(auth.Publish, key.OID)
	}
	return nil
}

// create configures a topic and returns it locked, or nil if somebody else was first.
func (r *Registry) create(id *identity, settings qos.Topic) (*Topic, error) {
	matches := r.lockWithMatches(&id.Key, settings.Searchable)
	defer r.mu.Unlock()
	t, err := r.open(id.OID)
	if err != nil || t.isConfigured() {
		return nil, err
	}
	t.mu.Lock()
	if id.created == 0 {
		id.created = r.Clock.Next()
		r.Host.Emit(event.Event{Kind: event.TopicAlive, Topic: &id.Key.Key})
	}
	t.identity.Store(id)
	t.apply(settings)
	for _, b := range t.bindings {
		b.authorize()
	}
	t.show(settings.Searchable, matches)
	return t, nil
}

func (r *Registry) reconfigure(t *Topic, settings qos.Topic, by *Subscriber) error {
	matches := r.lockWithMatches(&t.identity.Load().Key, settings.Searchable && t.hidden.Load())
	defer r.mu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if by != nil && endangersMessages(t.settings, settings) && !by.Identity().May(auth.Erase, t.key()) {
		return qos.ErrNotAuthorized.Errorf("these settings could remove messages of %.200q, which the user may not erase", t.key().OID)
	}
	if !t.ended.Load() {
		t.apply(settings)
		t.show(settings.Searchable, matches)
		t.distribute()
	}
	return nil
}

func endangersMessages(old, fresh qos.Topic) bool {
	return fresh.History < old.History || old.Readonly && !fresh.Readonly || fresh.WorkQueue && !old.WorkQueue
}

// show lets queries find the topic or not, and binds the subscriptions that
// select it. The caller holds both locks.
func (t *Topic) show(searchable bool, matches []*subscription) {
	t.hidden.Store(!searchable)
	if searchable && !t.listed {
		t.listed = true
		t.registry.searchable = append(t.registry.searchable, t)
	}
	for _, s := range matches {
		if s.bindings[t] == nil && s.scope(t.key()) {
			s.bind(t)
		}
	}
}

func (t *Topic) publishWhole(p *Publication) (stored bool, err error) {
	t.registry.Store.Together(func() { stored, err = t.publish(p) })
	return stored, err
}

func (t *Topic) publish(p *Publication) (stored bool, err error) {
	m, options := p.Message, p.Message.QoS
	if !options.Administrative {
		if err := t.admit(p); err != nil {
			return false, err
		}
	}
	m.Received = t.registry.Clock.Next()
	t.unusedSince = 0
	if !t.stored && (options.Persistent || t.registry.StoresAll && options.Topic != nil && p.From != nil) {
		t.store()
	}
	if options.Administrative {
		return t.stored, nil
	}
	fresh := options.ForceUpdate || t.differsFromNewest(m.Content)
	if !p.Private && options.LifeTime() != 0 {
		t.remember(m)
	}
	entry := callback.NewEntry(m)
	for _, recipient := range p.Recipients {
		entry.Route = t.routeTo(recipient)
		t.enqueue(recipient.Queue, recipient.Name, entry)
	}
	switch {
	case p.Private:
	case t.settings.WorkQueue:
		t.distribute()
	case fresh:
		for _, b := range t.bindings {
			if (b.options.Local || b.subscriber != p.From) && b.wants(m) {
				entry.Route = &b.route
				t.enqueue(b.subscriber.queue, b.subscriber.absolute, entry)
			}
		}
	}
	return options.Persistent, nil
}

func (t *Topic) routeTo(recipient Recipient) *callback.Route {
	wanted := callback.Route{SubscriptionID: qos.PtPSubscriptionID, Source: t, ForSubject: recipient.ForSubject, Spare: recipient.Spare}
	for _, route := range t.addressed {
		if *route == wanted {
			return route
		}
	}
	route := new(wanted)
	t.addressed = append(t.addressed, route)
	return route
}

// admit refuses a message that the topic's settings forbid.
func (t *Topic) admit(p *Publication) error {
	if !p.Private && p.Message.QoS.LifeTime() != 0 {
		if err := t.admitToHistory(p.Message); err != nil {
			return err
		}
	}
	if !t.settings.Readonly && t.held == nil {
		return nil
	}
	t.dropExpired()
	if t.settings.Readonly && !p.Private && t.history.Len() > 0 {
		return qos.ErrReadonly.Errorf("the topic %q is readonly and has a message", t.key().OID)
	}
	held := int64(len(t.held))
	replacesOldest := !p.Private && p.Message.QoS.LifeTime() != 0 && int64(t.history.Len()) >= t.settings.History
	if replacesOldest && t.history.Len() > 0 && t.held[t.history.Front().Received] == 1 {
		held--
	}
	if held >= t.settings.MaxMessages {
		return qos.ErrOverflowEntries.Errorf("the topic %q holds %d messages, its limit (msgUnitStore)", t.key().OID, held)
	}
	return nil
}

func (t *Topic) differsFromNewest(content []byte) bool {
	t.dropExpired()
	return t.history.Len() == 0 || !bytes.Equal(t.history.Back().Content, content)
}

// enqueue puts an entry into a queue, or makes it a dead message.
func (t *Topic) enqueue(queue *callback.Queue, receiver string, e callback.Entry) {
	if err := t.offer(queue, e); err != nil {
		t.registry.Host.DeadLetter(e, receiver, err)
	}
}

func (t *Topic) offer(queue *callback.Queue, e callback.Entry) error {
	counted := e.Route.Source != nil
	if counted {
		t.queued.Add(1) // first, since the entry may be settled before Put returns
	}
	discarded, err := queue.Put(e)
	if len(discarded) == 1 && discarded[0].Route.Source == callback.Source(t) { // as in each conflation
		t.queued.Add(-1)
		t.release(discarded[0].Received)
	} else if len(discarded) > 0 {
		t.registry.Host.Later(func() { callback.Settle(discarded, callback.Dropped) })
	}
	if counted && err != nil {
		t.queued.Add(-1)
	} else if counted {
		t.hold(e.Received)
	}
	return err
}
