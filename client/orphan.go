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

// A resumed session may have orphans: subscriptions that an earlier client instance has made and this one has not.
// An orphan's update waits for [ResumeGrace]. Then it goes to the orphan's replacement, and the orphan ends.
// If there is no replacement, the client fails.

// EndSubscription ends a subscription by its id, such as one of an earlier client instance
// that the program no longer makes. What is queued for it still comes, to [OnResumed].
func (s *Session) EndSubscription(ctx context.Context, id string) error {
	if !strings.HasPrefix(id, qos.SubscriptionPrefix) {
		return qos.ErrIllegalArgument.Errorf("%q is not the id of a subscription", id)
	}
	_, err := s.call(ctx, sockwire.UnSubscribe, unit{key: Topic(id).XML(), qos: qos.UnSubscribe{}.XML()})
	return err
}

// replacement is a subscription of this client instance to one topic. It can take the updates of orphans on that.
type replacement struct {
	id, oid string
	handler func(Message)
	// last is the latest update that the handler has got.
	last updateID
}

// updateID tells one update from another.
type updateID struct {
	received       int64
	state          string
	subscriptionID string
}

// handle runs the handler. It skips the second copy of a message
// that was queued for both the replacement and an orphan.
func (r *replacement) handle(m Message) {
	isSameMessage := m.Received == r.last.received && m.QoS.State.ID == r.last.state
	if isSameMessage && m.SubscriptionID != r.last.subscriptionID {
		return
	}
	r.last = updateID{received: m.Received, state: m.QoS.State.ID, subscriptionID: m.SubscriptionID}
	r.handler(m)
}

// replacements lists the replacements that are in force, oldest first.
type replacements struct {
	mu  sync.Mutex
	all []*replacement
}

func (list *replacements) add(id string, r *replacement) {
	list.mu.Lock()
	defer list.mu.Unlock()
	r.id = id
	list.all = append(list.all, r)
}

func (list *replacements) remove(id string) {
	list.mu.Lock()
	defer list.mu.Unlock()
	list.all = slices.DeleteFunc(list.all, func(r *replacement) bool { return r.id == id })
}

// handlerOf returns the handler of a topic's replacement, or nil.
func (list *replacements) handlerOf(oid string) func(Message) {
	list.mu.Lock()
	defer list.mu.Unlock()
	for _, r := range list.all {
		if r.oid == oid {
			return r.handle
		}
	}
	return nil
}

// replaceOrphanOrFail deals with an update that has waited in vain for its handler.
func (in *inbox) replaceOrphanOrFail(m Message) {
	s := in.session
	isOwn := strings.HasPrefix(m.SubscriptionID, s.idPrefix())
	if !isOwn || in.replacements.handlerOf(m.Key.OID) == nil {
		s.end(s.unhandledError(m))
		return
	}
	if !in.replaced[m.SubscriptionID] {
		in.replaced[m.SubscriptionID] = true
		_ = s.EndSubscription(s.life, m.SubscriptionID) // after a failure, the next client instance tries again
	}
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
