// Package topic holds the topics and the subscriptions, and puts published
// messages into the queues of those who want them.
//
// Locks are taken in the order Registry.mu, Topic.mu, callback queue. The
// registry's guards who subscribes to what and which topics exist. A publish on
// an existing topic takes only the topic's, and XPath runs under neither.
package topic

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/qos"
)

// Registry is all topics and subscriptions of a broker.
type Registry struct {
	Config
	byOID   sync.Map
	stopped atomic.Bool

	mu                    sync.Mutex
	topics, subscriptions int64
	// searchable is oldest first. It is only appended to or replaced, so a copy
	// of the slice header is a snapshot; stale counts the dead topics in it.
	searchable []*Topic
	stale      int
	// catalog indexes searchable by place, so it is replaced whenever that is.
	catalog *search.Catalog
	// patterns holds the XPath and domain subscriptions.
	patterns search.Index[*subscription]
}

// New returns an empty registry.
func New(config Config) *Registry {
	return &Registry{Config: config, catalog: new(search.Catalog)}
}

// Stop ends all timers.
func (r *Registry) Stop() {
	r.stopped.Store(true)
	for t := range r.all {
		t.mu.Lock()
		t.stopTimer()
		t.mu.Unlock()
	}
}

func (r *Registry) all(yield func(*Topic) bool) {
	r.byOID.Range(func(_, t any) bool { return yield(t.(*Topic)) })
}

// lookup returns the topic listed under oid, which may be an erased one.
func (r *Registry) lookup(oid string) *Topic {
	if t, ok := r.byOID.Load(oid); ok {
		return t.(*Topic)
	}
	return nil
}

// live is lookup without the erased topics.
func (r *Registry) live(oid string) *Topic {
	if t := r.lookup(oid); t != nil && !t.ended.Load() {
		return t
	}
	return nil
}

// open returns the live topic of that oid, or a new unconfigured one. The
// caller holds r.mu.
func (r *Registry) open(oid string) (*Topic, error) {
	if t := r.live(oid); t != nil {
		return t, nil
	}
	if r.topics >= r.MaxTopics && !strings.HasPrefix(oid, qos.SystemPrefix) {
		return nil, qos.ErrOverflow.Errorf("the broker has %d topics, its limit (limits.topics)", r.topics)
	}
	t := newTopic(r, oid)
	r.byOID.Store(oid, t)
	r.topics++
	return t, nil
}

// unlist is called, under r.mu, once for each topic that ends.
func (r *Registry) unlist(t *Topic) {
	r.topics--
	if !t.listed {
		return
	}
	r.stale++
	if r.stale > len(r.searchable)/2 {
		r.sweep()
	}
}

// sweep takes the dead topics out of searchable. The next query indexes the others anew.
func (r *Registry) sweep() {
	r.searchable = slices.DeleteFunc(slices.Clone(r.searchable), func(t *Topic) bool { return t.ended.Load() })
	r.stale = 0
	r.catalog = new(search.Catalog)
}
