package topic

import (
	"cmp"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Publication is a message on its way into a topic.
type Publication struct {
	// Message has all but its id and arrival time, which Publish sets.
	Message *qos.Message
	// From is the publishing session, or nil for the broker.
	From *Subscriber
	// Recipients are the addressees of a point-to-point message.
	Recipients []Recipient
	// Private keeps the message from subscribers and history.
	Private bool
	// Refusal is why further addressees do not get it, if there are any.
	Refusal error
	// Accepted, if set, is called with the refusal once nothing refuses the message any more. It runs under
	// the topic's lock, and what it stores reaches the disk together with a persistent message.
	Accepted func(refusal error)
}

// Publish delivers a message, and creates its topic if need be.
func (r *Registry) Publish(w *work.Unit, p *Publication) error {
	m := p.Message
	// Were a crash to part such a publish, its repeat would pass over those who have missed it.
	isIndivisible := m.QoS.Persistent && (!m.QoS.ForceUpdate || p.Accepted != nil)
	if isIndivisible {
		r.Store.GiveWay()
	}
	if isIndivisible && !m.QoS.ForceUpdate {
		r.readNewestAhead(m.Key.OID)
	}
	t, err := r.lockLiveTopic(p)
	if err != nil {
		return err
	}
	defer t.mu.Unlock()
	defer t.reconsider()
	if isIndivisible {
		return t.publishWhole(w, p)
	}
	return t.publish(w, p)
}

// lockLiveTopic returns the locked topic of a publication. It tries again if that ends or appears meanwhile.
func (r *Registry) lockLiveTopic(p *Publication) (*Topic, error) {
	for {
		t, err := r.lockTopic(p)
		if err != nil {
			return nil, err
		}
		if t == nil {
			continue
		}
		if !t.ended.Load() {
			return t, nil
		}
		t.mu.Unlock()
	}
}

// lockTopic checks the publisher's rights, and creates or reconfigures the topic if the message asks
// for that. It returns the topic locked, or nil if somebody else has created it meanwhile.
func (r *Registry) lockTopic(p *Publication) (*Topic, error) {
	m := p.Message
	t := r.live(m.Key.OID)
	if t == nil || !t.isConfigured() {
		if err := p.authorize(&m.Key); err != nil {
			return nil, err
		}
		id := &identity{Key: search.Key{Key: m.Key}, creator: m.Sender}
		return r.create(id, *cmp.Or(m.QoS.Topic, &r.Reader.DefaultTopic))
	}
	// The topic's key decides, or a publisher could claim any domain.
	if err := p.authorize(t.key()); err != nil {
		return nil, err
	}
	if m.QoS.Administrative && m.QoS.Topic != nil {
		if err := r.reconfigure(t, *m.QoS.Topic, p.From); err != nil {
			return nil, err
		}
	}
	t.mu.Lock()
	return t, nil
}

// readNewestAhead brings a topic's newest message into the store's cache, so
// that a publish which compares with it does not wait for the disk under the lock.
func (r *Registry) readNewestAhead(oid string) {
	if t := r.live(oid); t != nil {
		_, _ = r.Store.Message(t.Newest()) // the comparison meets any error again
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
	return historyLimit(fresh) < historyLimit(old) || old.Readonly && !fresh.Readonly || fresh.WorkQueue && !old.WorkQueue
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
		if s.bindings.Get(t) == nil && s.scope(t.key()) {
			s.bind(t)
		}
	}
}
