package topic

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Topic is all messages with one oid, from the first publish or exact
// subscription until it is erased or nothing has referred to it for a while.
type Topic struct {
	registry *Registry
	// identity changes once, when the first publish configures the topic.
	identity atomic.Pointer[identity]
	// ended and hidden change under both locks.
	ended, hidden atomic.Bool
	// listed says that the topic is in Registry.searchable. Like leftBy, the
	// subscriptions that leave it out, it is under that lock.
	listed bool
	leftBy []*subscription
	// heard is set while there are bindings.
	heard atomic.Bool
	// queued counts the entries in callback and subject queues.
	queued atomic.Int64
	// newest is the id of the newest history entry.
	newest atomic.Int64
	// counting is set while held is kept.
	counting atomic.Bool

	mu       sync.Mutex
	settings qos.Topic
	stored   bool
	history  history
	// bindings is ordered by the age of the subscriptions; exact counts those by oid.
	bindings []*binding
	exact    int
	// held counts the references to each message, if their number is limited.
	held map[int64]int
	// unusedSince is zero while something refers to the topic.
	unusedSince int64
	timer       *time.Timer
	timerAt     int64
	arrival     chan struct{}
	// addressed has the few routes of point-to-point messages, once they are needed.
	addressed []*callback.Route
}

// identity is what the creating publish fixes.
type identity struct {
	search.Key
	// created is zero for an unconfigured topic.
	created int64
	creator string
}

func newTopic(r *Registry, oid string) *Topic {
	t := &Topic{registry: r}
	t.identity.Store(&identity{Key: search.Key{Key: qos.Key{OID: oid}}})
	return t
}

func (t *Topic) key() *qos.Key { return &t.identity.Load().Key.Key }

func (t *Topic) isConfigured() bool { return t.identity.Load().created != 0 }

// apply changes the settings.
func (t *Topic) apply(settings qos.Topic) {
	areJobs := t.settings.WorkQueue || settings.WorkQueue
	if t.registry.lastsUntilErased(settings) {
		settings.DestroyDelay = qos.Forever
	}
	t.settings = settings
	t.trimHistory(historyLimit(settings), areJobs)
	switch limited := settings.MaxMessages < qos.UnboundedStore; {
	case !limited:
		t.held = nil
	case t.held == nil:
		t.held = make(map[int64]int)
		for item := range t.history.All {
			t.held[item.ID]++
		}
	}
	t.counting.Store(t.held != nil)
	if t.stored {
		t.store()
	}
}

// lastsUntilErased reports whether settings make a work queue without choosing when it ends. Were it
// to end while it is idle, the next job would make an ordinary topic, whose history drops jobs.
func (r *Registry) lastsUntilErased(settings qos.Topic) bool {
	delay := settings.DestroyDelay
	isDefault := delay == r.Reader.DefaultTopic.DestroyDelay || delay == qos.NewTopic().DestroyDelay
	return settings.WorkQueue && isDefault
}

func (t *Topic) store() {
	t.stored = true
	t.registry.Store.PutTopic(t.row())
}

func (t *Topic) row() persistence.Topic {
	id := t.identity.Load()
	return persistence.Topic{Key: id.Key.Key, Settings: t.settings, Created: id.created, Creator: id.creator}
}

func (t *Topic) ensureStored() {
	if !t.stored {
		t.store()
	}
}

func (t *Topic) hold(message int64) {
	if t.held != nil {
		t.held[message]++
	}
}

func (t *Topic) release(message int64) {
	if t.held[message] > 1 {
		t.held[message]--
	} else {
		delete(t.held, message)
	}
}

// Newest implements [callback.Source].
func (t *Topic) Newest() int64 { return t.newest.Load() }

// Settled implements [callback.Source].
func (t *Topic) Settled(entries []callback.Entry, _ callback.Fate) {
	if t.queued.Add(-int64(len(entries))) > 0 && !t.counting.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 0; t.held != nil && i < len(entries); i++ {
		t.release(entries[i].ID)
	}
	t.reconsider()
}

// Retain counts one more queue entry like e.
func Retain(e callback.Entry) {
	if t, ok := e.Route.Source.(*Topic); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.queued.Add(1)
		t.hold(e.ID)
		t.unusedSince = 0
	}
}

// KeyOf returns the key of the topic that an entry comes from, or nil if that is not known.
func KeyOf(e callback.Entry) *qos.Key {
	switch source := e.Route.Source.(type) {
	case *Topic:
		return source.key()
	case *binding:
		return source.topic.key()
	default:
		return e.Route.Topic
	}
}

func (t *Topic) announceArrival() {
	if t.arrival != nil {
		close(t.arrival)
		t.arrival = nil
	}
}
