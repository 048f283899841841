package topic

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// May reports whether a user may read, with this action, a message that waits in some queue.
func (r *Registry) May(identity *auth.Identity, action auth.Action, m *qos.Message) bool {
	return identity.May(action, r.KeyFor(&m.Key)) && (m.About == nil || identity.May(action, m.About))
}

// About returns the key by which rights on a report of m are judged.
func (r *Registry) About(m *qos.Message) *qos.Key {
	if m.About != nil {
		return m.About
	}
	return r.KeyFor(&m.Key)
}

// KeyFor returns the key that created the topic of key, or key if there is no such topic.
func (r *Registry) KeyFor(key *qos.Key) *qos.Key {
	if t := r.lookup(key.OID); t != nil && t.isConfigured() {
		return t.key()
	}
	return key
}

// Topic returns the topic of that oid, an erased one with queued updates too, or nil.
func (r *Registry) Topic(oid string) *Topic { return r.lookup(oid) }

// Key returns the key that created the topic.
func (t *Topic) Key() *qos.Key { return t.key() }

// Await returns the length of the history, and a channel that is closed when it
// grows or the topic ends. The channel is nil if the topic has ended.
func (t *Topic) Await() (int64, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropExpired()
	if t.arrival == nil && !t.ended.Load() {
		t.arrival = make(chan struct{})
	}
	return int64(t.history.Len()), t.arrival
}

// Info is a topic's figures at one moment.
type Info struct {
	Key      *qos.Key
	State    string
	Settings qos.Topic
	History  int
	// Subscribers has an absolute session name for each subscription.
	Subscribers []string
}

// Info returns the topic's figures.
func (t *Topic) Info() Info {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropExpired()
	info := Info{Key: t.key(), State: "UNREFERENCED", Settings: t.settings, History: t.history.Len()}
	switch {
	case t.ended.Load():
		info.State = "SOFTERASED"
	case !t.isConfigured():
		info.State, info.Settings = "UNCONFIGURED", t.registry.Reader.DefaultTopic
	case t.isReferenced():
		info.State = "ALIVE"
	}
	for _, b := range t.bindings {
		info.Subscribers = append(info.Subscribers, b.subscriber.absolute)
	}
	return info
}

// Topics returns all topics, ordered by oid.
func (r *Registry) Topics() []*Topic {
	return slices.SortedFunc(r.all, byOID)
}

func byOID(a, b *Topic) int { return strings.Compare(a.key().OID, b.key().OID) }

// Readable returns the topics that a user may get with a query, ordered by oid.
// For an empty one it returns all that the user may get, the broker's own last.
func (r *Registry) Readable(identity *auth.Identity, query qos.Query) ([]*Topic, error) {
	if query == (qos.Query{}) {
		var users, own []*Topic
		for _, t := range r.Topics() {
			switch key := t.key(); {
			case !identity.May(auth.Get, key):
			case strings.HasPrefix(key.OID, qos.SystemPrefix):
				own = append(own, t)
			default:
				users = append(users, t)
			}
		}
		return append(users, own...), nil
	}
	topics, err := r.permitted(identity, auth.Get, query)
	slices.SortFunc(topics, byOID)
	return topics, err
}

// Counts returns the number of live topics and of subscriptions.
func (r *Registry) Counts() (topics, subscriptions int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.topics, r.subscriptions
}

// IsHeard reports whether a volatile message on oid could have any effect. It takes no lock.
func (r *Registry) IsHeard(oid string) bool {
	t := r.live(oid)
	return t == nil || t.heard.Load()
}

// HasSubscribers takes no lock.
func (r *Registry) HasSubscribers(oid string) bool {
	t := r.live(oid)
	return t != nil && t.heard.Load()
}

// Subscriptions returns the ids of a session's subscriptions, and the oids of their topics.
func (r *Registry) Subscriptions(s *Subscriber) (ids, oids []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for sub := range s.all {
		ids = append(ids, sub.id)
		for t, b := range sub.bindings.All() {
			if !b.denied {
				oids = append(oids, t.key().OID)
			}
		}
	}
	slices.Sort(ids)
	slices.Sort(oids)
	return ids, slices.Compact(oids)
}
