package client

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// EndSubscription ends a subscription by its id, such as one of an earlier run that
// the program no longer makes. What is queued for it still comes, to [OnResumed].
func (s *Session) EndSubscription(ctx context.Context, id string) error {
	if !strings.HasPrefix(id, qos.SubscriptionPrefix) {
		return qos.ErrIllegalArgument.Errorf("%q is not the id of a subscription", id)
	}
	_, err := s.call(ctx, sockwire.UnSubscribe, unit{key: Topic(id).XML(), qos: qos.UnSubscribe{}.XML()})
	return err
}

// heir is a subscription of this run to one topic. It takes the updates of strays on that
// topic, which are subscriptions that an earlier run has made and this one has not.
type heir struct {
	id, oid string
	handler func(Message)
	// last is the latest update that the handler has got.
	last sighting
}

// sighting tells one update from another.
type sighting struct {
	received       int64
	state          string
	subscriptionID string
}

// handle skips the second copy of a message that was queued for both the heir and a stray.
func (h *heir) handle(m Message) {
	isSameMessage := m.Received == h.last.received && m.QoS.State.ID == h.last.state
	if isSameMessage && m.SubscriptionID != h.last.subscriptionID {
		return
	}
	h.last = sighting{received: m.Received, state: m.QoS.State.ID, subscriptionID: m.SubscriptionID}
	h.handler(m)
}

// heirs lists those that are in force, oldest first.
type heirs struct {
	mu  sync.Mutex
	all []*heir
}

func (list *heirs) add(id string, h *heir) {
	list.mu.Lock()
	defer list.mu.Unlock()
	h.id = id
	list.all = append(list.all, h)
}

func (list *heirs) remove(id string) {
	list.mu.Lock()
	defer list.mu.Unlock()
	list.all = slices.DeleteFunc(list.all, func(h *heir) bool { return h.id == id })
}

// handlerOf returns the handler of a topic's heir, or nil.
func (list *heirs) handlerOf(oid string) func(Message) {
	list.mu.Lock()
	defer list.mu.Unlock()
	for _, h := range list.all {
		if h.oid == oid {
			return h.handle
		}
	}
	return nil
}

// adopt ends the stray of an update that has waited in vain, and reports whether it has an heir.
func (in *inbox) adopt(m Message) bool {
	s := in.session
	isOwn := strings.HasPrefix(m.SubscriptionID, s.idPrefix())
	if !isOwn || in.heirs.handlerOf(m.Key.OID) == nil {
		return false
	}
	if !in.adopted[m.SubscriptionID] {
		in.adopted[m.SubscriptionID] = true
		_ = s.EndSubscription(s.life, m.SubscriptionID) // after a failure, the next run tries again
	}
	return true
}

// unhandledError says why an update fails the client, and what to do about it.
func (s *Session) unhandledError(m Message) error {
	const complaint = "the session has an update on %q that nothing handles"
	if m.SubscriptionID == qos.PtPSubscriptionID {
		return fmt.Errorf(complaint+"; it is a point-to-point message, so use OnMessage", m.Key.OID)
	}
	advice := "subscribe as before, or take its updates with OnResumed"
	if !s.isBorrowed {
		advice += " and end it with EndSubscription"
	}
	return fmt.Errorf(complaint+", from the subscription %q; %s", m.Key.OID, m.SubscriptionID, advice)
}
