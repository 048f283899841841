package broker

import (
	"cmp"
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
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

// listenersChoice returns the session properties that a subscribe chooses, which is nil unless it is a listener's.
func listenersChoice(query qos.Query, subscribe qos.Properties) (*property.Choice, error) {
	keys, hasChosen := subscribe.Find(qos.ChoiceProperty)
	if !hasChosen || query != (qos.Query{Text: qos.SessionsOID}) {
		return nil, nil
	}
	return property.ParseChoice(keys.Value())
}

// sessionEvent returns an event with the chosen properties, and $SessionId in any case.
func (s *Session) sessionEvent(choice *property.Choice, what string, more ...qos.Property) *qos.Message {
	name := s.subscriber.Absolute()
	properties := s.profile.Load().Chosen(choice, more...)
	if !choice.Has(qos.SessionID) {
		properties = append(properties, qos.StringProperty(qos.SessionID, name))
	}
	properties = append(properties, qos.StringProperty(qos.EventProperty, what))
	m := s.broker.listenerEvent(qos.SessionsOID, name, properties)
	s.broker.clock.Stamp(m)
	return m
}

// announce tells the listeners. The caller holds b.mu.
func (s *Session) announce(what string, more ...qos.Property) {
	s.broker.tellEachListener(func(choice *property.Choice) *qos.Message { return s.sessionEvent(choice, what, more...) })
}

// announceUpdate tells the listeners whose chosen properties have changed. The caller holds b.mu.
func (s *Session) announceUpdate(before *property.Profile) {
	s.broker.tellEachListener(func(choice *property.Choice) *qos.Message {
		if slices.Equal(before.Chosen(choice), s.profile.Load().Chosen(choice)) {
			return nil
		}
		return s.sessionEvent(choice, sessionUpdated)
	})
}

// tellEachListener makes an event once for each choice that listeners have. A nil event is not sent.
func (b *Broker) tellEachListener(eventFor func(*property.Choice) *qos.Message) {
	if !b.topics.HasSubscribers(qos.SessionsOID) {
		return
	}
	made := make(map[string]*qos.Message)
	view := func(subscribe qos.Properties) *qos.Message {
		// A subscription from an earlier version has not been checked, and gets all if its choice has a fault.
		choice, _ := listenersChoice(qos.Query{Text: qos.SessionsOID}, subscribe)
		keys := choice.String()
		if _, isMade := made[keys]; !isMade {
			made[keys] = eventFor(choice)
		}
		return made[keys]
	}
	if err := b.topics.PublishViews(b.listenerEvent(qos.SessionsOID, "", nil), view); err != nil {
		b.log.Warn("a session event cannot be published", "error", err)
	}
}

// maxUnreadOpenings is how many such events a queue without a stated limit may still have when it asks for more.
const maxUnreadOpenings = 1000

// openedEvents returns what a new listener gets first, beyond the limits of its
// queue. The caller holds b.mu.
func (s *Session) openedEvents(choice *property.Choice) (events []*qos.Message, err error) {
	if err := s.subscriber.Identity().Require(auth.ViewSession, ""); err != nil {
		return nil, err
	} else if status := s.queue.Status(); status.Unbounded > cmp.Or(status.MaxLength, maxUnreadOpenings) {
		return nil, qos.ErrOverflowEntries.Errorf("%d events of an earlier subscription are still queued", status.Unbounded)
	}
	for _, live := range s.broker.liveSessions() {
		events = append(events, live.sessionEvent(choice, sessionOpened))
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
