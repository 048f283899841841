package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// Topic selects the topic with this oid.
func Topic(oid string) qos.Query { return qos.Query{Type: qos.Exact, Text: oid} }

// XPath selects the topics whose keys an XPath 1.0 expression finds.
func XPath(expression string) qos.Query { return qos.Query{Type: qos.XPath, Text: expression} }

// Domain selects the topics of a domain.
func Domain(name string) qos.Query { return qos.Query{Type: qos.Domain, Text: name} }

// SelectOption chooses among a topic's messages, in a get or a subscription.
type SelectOption func(*qos.Selection)

// History asks for the newest n messages of each topic, oldest first, in place
// of the newest one. [qos.AllEntries] is all, and 0 none.
func History(n int64) SelectOption {
	return func(s *qos.Selection) { s.History = qos.History{Entries: n, OldestFirst: true} }
}

// Filter lets through what a query accepts. The kind is such as [qos.SelectorFilter].
func Filter(kind, query string) SelectOption {
	return func(s *qos.Selection) { s.Filters = append(s.Filters, qos.Filter{Type: kind, Query: query}) }
}

// SubscribeOption is a [SelectOption] or a [SubscribeFunc].
type SubscribeOption interface{ apply(*qos.Subscribe) }

func (o SelectOption) apply(s *qos.Subscribe) { o(&s.Selection) }

// SubscribeFunc changes the SubscribeQos in any way.
type SubscribeFunc func(*qos.Subscribe)

func (f SubscribeFunc) apply(s *qos.Subscribe) { f(s) }

// Oneway has updates sent without acknowledgements, which is faster. If the
// session ends, those on their way are lost without becoming dead messages. It
// has no effect over XML-RPC, where a broken connection would lose them too.
func Oneway() SubscribeFunc { return func(s *qos.Subscribe) { s.Oneway = true } }

// Conflate lets a newer update replace one of its topic that still waits in the broker.
func Conflate() SubscribeFunc { return func(s *qos.Subscribe) { s.Conflate = true } }

// Subscription is a subscribe that is in force.
type Subscription struct {
	ID      string
	session *Session
	// These are set in a borrowed session. OwnersID is the id that the same call has for its owner.
	added    *addition
	ownersID string
}

// Subscribe has handler called with the newest message of each selected topic,
// and with each later one. A session's handlers run one at a time, in order,
// perhaps before Subscribe returns. An update is acknowledged when its handler
// has returned.
//
// In a resumed session, the same call as before takes over the
// subscription and what has been queued for it. If the options for a [Topic] have
// changed, the handler gets that after [ResumeGrace], and the earlier subscription ends.
func (s *Session) Subscribe(ctx context.Context, query qos.Query, handler func(Message), options ...SubscribeOption) (*Subscription, error) {
	if handler == nil {
		return nil, errors.New("a subscription needs a handler")
	} else if err := s.loggedIn(ctx); err != nil {
		return nil, err
	}
	request := qos.NewSubscribe()
	request.Persistent = s.granted.Persistent
	for _, option := range options {
		option.apply(&request)
	}
	// The id is chosen here, since an update can overtake the answer, and from
	// the request, so that a later run of the program arrives at the same.
	_, polls := s.transport.(*rpcTransport)
	request.Multiple, request.Oneway = true, request.Oneway && !polls
	request.Properties = append(request.Properties, qos.StringProperty(qos.ResumeProperty, "true"))
	if s.isBorrowed {
		return s.subscribeBorrowed(ctx, query, request, handler)
	}
	successor := &heir{oid: query.Text, handler: handler}
	mayInherit := s.granted.Reconnected && query.Type == qos.Exact
	if mayInherit {
		handler = successor.handle
	}
	request.ID = s.inbox.register(s.idPrefix()+digestOf(query, request), handler)
	sub := &Subscription{ID: request.ID, session: s}
	_, err := s.call(ctx, sockwire.Subscribe, unit{key: query.XML(), qos: request.XML()})
	switch _, refused := errors.AsType[*qos.Error](err); {
	case err == nil:
		if mayInherit { // not sooner, or a message could fall between a stray's end and this start
			s.inbox.heirs.add(sub.ID, successor)
		}
		return sub, nil
	case refused || s.Resumed():
		s.inbox.unregister(sub.ID, false)
	default: // it may take effect yet
		go func() { _ = sub.Unsubscribe(s.life) }() // a failure leaves it until the session ends
	}
	return nil, err
}

// digestOf returns the part of a subscription's id that stands for the request.
func digestOf(query qos.Query, request qos.Subscribe) string {
	digest := sha256.Sum256([]byte(query.XML() + request.XML()))
	return fmt.Sprintf("%x", digest[:8])
}

// idPrefix starts the ids of the subscriptions that the session has made itself.
func (s *Session) idPrefix() string { return qos.SubscriptionPrefix + s.granted.Name.Login + "-" }

// Unsubscribe ends the subscription. Updates that are still queued are dropped,
// so a durable subscriber calls it only when it wants no more of them, ever.
// It leaves a [Session.Borrowed] persistent session the subscriptions of its owner.
func (sub *Subscription) Unsubscribe(ctx context.Context) error {
	if sub.added != nil {
		return sub.session.unsubscribeBorrowed(ctx, sub)
	}
	return sub.session.unsubscribe(ctx, sub.ID)
}

func (s *Session) unsubscribe(ctx context.Context, id string) error {
	if err := s.endInBroker(ctx, id); err != nil {
		return err
	}
	s.inbox.unregister(id, true)
	return nil
}

// endInBroker ends a subscription with its queued updates, and leaves its handler in place.
func (s *Session) endInBroker(ctx context.Context, id string) error {
	request := unit{key: Topic(id).XML(), qos: qos.UnSubscribe{DropQueued: true}.XML()}
	_, err := s.call(ctx, sockwire.UnSubscribe, request)
	return err
}

// Get returns the newest message of each selected topic.
func (s *Session) Get(ctx context.Context, query qos.Query, options ...SelectOption) ([]Message, error) {
	request := qos.NewGet()
	for _, option := range options {
		option(&request.Selection)
	}
	return messages(s.call(ctx, sockwire.Get, unit{key: query.XML(), qos: request.XML()}))
}

// Erase ends the selected topics, and returns their oids.
func (s *Session) Erase(ctx context.Context, query qos.Query) (oids []string, err error) {
	erased, err := answers(s.call(ctx, sockwire.Erase, unit{key: query.XML()}))
	for _, answer := range erased {
		oids = append(oids, answer.OID)
	}
	return oids, err
}

// Command reads an administrative value or runs an action, such as
// "?numClients" or "client/ann/?killClient". To set a value, publish on
// [qos.CommandPrefix] and the command.
func (s *Session) Command(ctx context.Context, command string) (string, error) {
	found, err := s.Get(ctx, Topic(qos.CommandPrefix+command))
	if len(found) == 0 {
		return "", err
	}
	return string(found[0].Content), nil
}

// QueueQuery says how [Session.ReadQueue] reads.
type QueueQuery struct {
	// MaxEntries may be [qos.AllEntries]; 0 stands for 1.
	MaxEntries int64
	// Consume removes what is returned.
	Consume bool
	// Wait is how long the broker waits for MaxEntries to be there.
	Wait time.Duration
}

// ReadQueue returns the messages in a queue, such as "topic/OID/?historyQueueEntries".
// A consuming call that outlasts its context loses what it then finds.
func (s *Session) ReadQueue(ctx context.Context, command string, q QueueQuery) ([]Message, error) {
	if q.MaxEntries == 0 {
		q.MaxEntries = 1
	}
	request := qos.NewGet()
	request.QueueQuery = new(fmt.Sprintf("maxEntries=%d&consumable=%t&waitingDelay=%d", q.MaxEntries, q.Consume, q.Wait.Milliseconds()))
	return messages(s.call(ctx, sockwire.Get, unit{key: Topic(qos.CommandPrefix + command).XML(), qos: request.XML()}))
}

func messages(units []unit, err error) ([]Message, error) {
	all := make([]Message, len(units))
	for i := 0; err == nil && i < len(units); i++ {
		all[i], err = reader.Update(units[i].key, units[i].content, units[i].qos)
	}
	if err != nil {
		return nil, err
	}
	return all, nil
}
