package topic

import (
	"math"
	"slices"
	"time"

	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Restore brings back topics, histories and subscriptions, whatever the limits
// are now. What is transient takes its place among what is stored. Nothing expires or ends before [Registry.Start].
func (r *Registry) Restore(w *work.Unit, subscriber func(qos.SessionName) *Subscriber, transient Transient) error {
	r.stopped.Store(true)
	limits := r.Config
	r.MaxTopics, r.MaxSteps = math.MaxInt64, max(r.MaxSteps, math.MaxInt32)
	defer func() { r.Config = limits }()

	err := r.Store.Topics(func(row persistence.Topic) {
		r.restoreTopicsBefore(row.Created, &transient)
		r.restoreTopic(row, true)
	})
	if err != nil {
		return err
	}
	r.restoreTopicsBefore(math.MaxInt64, &transient)

	now := time.Now()
	err = r.Store.History(func(row persistence.HistoryEntry) {
		r.restoreHistoryBefore(row.ID, &transient)
		r.restoreHistory(row, now)
	})
	if err != nil {
		return err
	}
	r.restoreHistoryBefore(math.MaxInt64, &transient)
	return r.Store.Subscriptions(func(row persistence.Subscription) {
		r.restoreSubscription(w, subscriber(row.Session), row)
	})
}

func (r *Registry) restoreTopic(row persistence.Topic, stored bool) {
	id := &identity{Key: search.Key{Key: row.Key}, created: row.Created, creator: row.Creator}
	t, _ := r.create(id, row.Settings) // which only the limit can refuse
	if t == nil {                      // it is there already
		return
	}
	t.stored = stored
	t.mu.Unlock()
}

func (r *Registry) restoreHistory(row persistence.HistoryEntry, now time.Time) {
	t := r.live(row.OID)
	if t == nil {
		r.Store.RemoveHistory(row.ID)
		return
	}
	item := backlog.Item{
		ID: row.ID, Expires: row.Expires(now), Size: uint32(row.Size),
		Attempts: uint16(min(row.Attempts, math.MaxUint16)), Priority: min(row.Priority, qos.MaxPriority),
	}
	if row.ForceDestroy {
		item.Flags = backlog.ForceDestroy
	}
	t.enter(item, row.IsReport)
}

// restoreSubscription takes nil for a session that is gone.
func (r *Registry) restoreSubscription(w *work.Unit, s *Subscriber, row persistence.Subscription) {
	if s == nil || !r.Storage.Subscription(row.QoS) {
		r.Store.DeleteSubscription(row.Session, row.ID, row.Query)
		return
	}
	if err := r.resubscribe(w, s, row); err != nil {
		r.Log.Error("a stored subscription cannot be restored", "session", row.Session, "id", row.ID, "error", err)
	}
}

func (r *Registry) resubscribe(w *work.Unit, s *Subscriber, row persistence.Subscription) error {
	sub, err := r.newSubscription(s, row.Query, row.QoS)
	if err != nil {
		return err
	}
	sub.id, sub.created, sub.holds, sub.scope = row.ID, row.Created, row.Holds, scopeOrNothing(s.Identity(), row.Query)
	topics, err := r.lockWithTopics(sub.expression, sub.scope)
	defer r.mu.Unlock()
	if sub.expression == nil {
		topics = make([]*Topic, 1)
		topics[0], err = r.open(row.Query.Text)
	}
	if err != nil {
		return err
	}
	r.register(sub)
	for _, t := range topics {
		if slices.Contains(row.LeftOut, t.key().OID) {
			sub.leaveOut(t)
			continue
		}
		t.mu.Lock()
		sub.bind(t)
		t.mu.Unlock()
	}
	if isSuspended := s.Identity().Source == ""; !isSuspended && len(sub.leftOut) != len(row.LeftOut) {
		r.save(w, sub)
	}
	return nil
}

// Source returns the topic that a restored queue entry keeps alive, or nil if that has ended.
func (r *Registry) Source(oid string, message int64) callback.Source {
	if t := r.live(oid); t != nil && t.isConfigured() && t.identity.Load().created < message {
		return t
	}
	return nil
}

// Start lets messages expire and unused topics end.
func (r *Registry) Start() {
	r.stopped.Store(false)
	for t := range r.all {
		t.mu.Lock()
		t.dropExpired()
		if !t.settings.WorkQueue { // whose excess is work that was in progress
			t.trimHistory(t.settings.History, false)
		}
		t.reconsider()
		t.mu.Unlock()
	}
}
