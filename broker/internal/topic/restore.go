package topic

import (
	"math"
	"slices"

	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Restore brings back topics, histories and subscriptions, whatever the limits
// are now. Nothing expires or ends before [Registry.Start].
func (r *Registry) Restore(snapshot persistence.Snapshot, subscriber func(qos.SessionName) *Subscriber) error {
	r.stopped.Store(true)
	limits := r.Config
	r.MaxTopics, r.MaxSteps = math.MaxInt64, max(r.MaxSteps, math.MaxInt32)
	defer func() { r.Config = limits }()

	for _, row := range snapshot.Topics {
		t, err := r.create(&identity{Key: search.Key{Key: row.Key}, created: row.Created, creator: row.Creator}, row.Settings)
		if err != nil {
			return err
		}
		t.stored = true
		t.mu.Unlock()
	}
	for _, row := range snapshot.History {
		if t := r.live(row.Message.Key.OID); t != nil {
			t.enter(historyEntry{Message: row.Message, attempts: uint16(min(row.Attempts, math.MaxUint16))})
		} else {
			r.Store.RemoveHistory(row.Message.Received)
		}
	}
	for _, row := range snapshot.Subscriptions {
		s := subscriber(row.Session)
		if s == nil || !row.QoS.Persistent && !r.StoresAll {
			r.Store.DeleteSubscription(row.Session, row.ID, row.Query)
		} else if err := r.resubscribe(s, row); err != nil {
			r.Log.Error("a stored subscription cannot be restored", "session", row.Session, "id", row.ID, "error", err)
		}
	}
	return nil
}

func (r *Registry) resubscribe(s *Subscriber, row persistence.Subscription) error {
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
		r.save(sub)
	}
	return nil
}

// Source returns the topic that a restored queue entry keeps alive, or nil if that has ended.
func (r *Registry) Source(oid string, received int64) callback.Source {
	if t := r.live(oid); t != nil && t.isConfigured() && t.identity.Load().created < received {
		return t
	}
	return nil
}

// Start lets messages expire and unused topics end.
func (r *Registry) Start() {
	r.stopped.Store(false)
	for t := range r.all {
		t.mu.Lock()
		if t.dropExpired(); !t.settings.WorkQueue { // whose excess is work that was in progress
			t.trimHistory(t.settings.History)
		}
		t.reconsider()
		t.mu.Unlock()
	}
}
