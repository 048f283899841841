package broker

import (
	"cmp"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

// The events on the topic __sys__Session. They are published under Broker.mu,
// where a new subscriber also gets the live sessions, so nothing falls between.
const (
	sessionOpened       = "opened"
	sessionUpdated      = "updated"
	sessionDisconnected = "disconnected"
	sessionReconnected  = "reconnected"
	sessionClosed       = "closed"
)

// sessionsTopic lasts while it has subscribers, and only an exact subscribe finds it.
var sessionsTopic = qos.Topic{MaxMessages: qos.UnboundedStore}

func (b *Broker) listenerEvent(oid, about string, properties qos.Properties) *qos.Message {
	options := qos.NewPublish()
	options.Expiration, options.Topic, options.Properties = &qos.Expiration{}, &sessionsTopic, properties
	return &qos.Message{Unit: qos.Unit{Key: qos.Key{OID: oid}, Content: []byte(about), QoS: options}, Sender: b.ownName()}
}

func (b *Broker) tellListeners(m *qos.Message) {
	if _, err := b.topics.Publish(&topic.Publication{Message: m}); err != nil {
		b.log.Warn("a session event cannot be published", "error", err)
	}
}

// AnnounceHTTPSession publishes an event on __sys__HttpSession.
func (b *Broker) AnnounceHTTPSession(publicID string, properties qos.Properties) {
	if b.topics.HasSubscribers(qos.HTTPSessionsOID) {
		b.tellListeners(b.listenerEvent(qos.HTTPSessionsOID, publicID, properties))
		b.outbox.catchUp()
	}
}

func (s *Session) sessionEvent(what string, more ...qos.Property) *qos.Message {
	properties := s.profile.Load().ClientProperties(append(more, qos.StringProperty(qos.EventProperty, what))...)
	return s.broker.listenerEvent(qos.SessionsOID, s.subscriber.Absolute(), properties)
}

// announce tells the listeners. The caller holds b.mu.
func (s *Session) announce(what string, more ...qos.Property) {
	if b := s.broker; b.topics.HasSubscribers(qos.SessionsOID) {
		b.tellListeners(s.sessionEvent(what, more...))
	}
}

// maxUnreadOpenings is how many such events a queue without a stated limit may still have when it asks for more.
const maxUnreadOpenings = 1000

// openedEvents returns what a new listener gets first, beyond the limits of its
// queue. The caller holds b.mu.
func (s *Session) openedEvents() (events []*qos.Message, err error) {
	if err := s.subscriber.Identity().Require(auth.ViewSession, ""); err != nil {
		return nil, err
	} else if status := s.queue.Status(); status.Unbounded > cmp.Or(status.MaxLength, maxUnreadOpenings) {
		return nil, qos.ErrOverflowEntries.Errorf("%d events of an earlier subscription are still queued", status.Unbounded)
	}
	for _, live := range s.broker.liveSessions() {
		m := live.sessionEvent(sessionOpened)
		s.broker.clock.Stamp(m)
		events = append(events, m)
	}
	return events, nil
}

// setAway notes that a session's client is gone for now, or is back. The caller holds b.mu.
func (s *Session) setAway(away bool) {
	switch {
	case s.ended.Load() || s.away.Swap(away) == away:
	case away:
		s.revokeConnectionLocks()
		s.announce(sessionDisconnected)
	default:
		s.takeover = nil
		s.announce(sessionReconnected)
	}
}
