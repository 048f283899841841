package session

import (
	"cmp"
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// The events on the topic __sys__Session, whose subscribers are called listeners. They are published under
// the registry's lock, under which a new listener also gets the live sessions, so nothing falls between.
const (
	sessionOpened       = "opened"
	sessionUpdated      = "updated"
	sessionDisconnected = "disconnected"
	sessionReconnected  = "reconnected"
	sessionClosed       = "closed"
)

// maxUnreadOpenings is how many such events a queue without a stated limit may still have when it asks for more.
const maxUnreadOpenings = 1000

var (
	listenersQuery = qos.Query{Text: qos.SessionsOID}
	// listenersTopic lasts while it has subscribers, and only an exact subscribe finds it.
	listenersTopic = qos.Topic{MaxMessages: qos.UnboundedStore}
)

// ListenersChoice returns the session properties that a subscribe chooses, which is nil unless it is a listener's.
func ListenersChoice(query qos.Query, subscribe qos.Properties) (*property.Choice, error) {
	keys, hasChosen := subscribe.Find(qos.ChoiceProperty)
	if !hasChosen || query != listenersQuery {
		return nil, nil
	}
	return property.ParseChoice(keys.Value())
}

func (r *Registry) listenerEvent(oid, about string, properties qos.Properties) *qos.Message {
	options := qos.NewPublish()
	options.Expiration = &qos.Expiration{}
	options.Topic = &listenersTopic
	options.Properties = properties
	unit := qos.Unit{Key: qos.Key{OID: oid}, Content: []byte(about), QoS: options}
	return &qos.Message{Unit: unit, Sender: r.config.Notices.Sender}
}

// AnnounceHTTPSession publishes an event on __sys__HttpSession.
func (r *Registry) AnnounceHTTPSession(publicID string, properties qos.Properties) {
	if !r.config.Topics.HasSubscribers(qos.HTTPSessionsOID) {
		return
	}
	r.config.Work.Run(func(w *work.Unit) {
		m := r.listenerEvent(qos.HTTPSessionsOID, publicID, properties)
		r.warnIfUnpublished(r.config.Topics.Publish(w, &topic.Publication{Message: m}))
	})
}

func (r *Registry) warnIfUnpublished(err error) {
	if err != nil {
		r.config.Log.Warn("a session event cannot be published", "error", err)
	}
}

// sessionEvent returns an event with the chosen properties, and $SessionId in any case.
func (r *Registry) sessionEvent(s *Session, choice *property.Choice, what string, more ...qos.Property) *qos.Message {
	properties := s.Profile().Chosen(choice, more...)
	if !choice.Has(qos.SessionID) {
		properties = append(properties, qos.StringProperty(qos.SessionID, s.Absolute()))
	}
	properties = append(properties, qos.StringProperty(qos.EventProperty, what))
	m := r.listenerEvent(qos.SessionsOID, s.Absolute(), properties)
	r.config.Clock.Stamp(m)
	return m
}

// announce tells the listeners what has happened to a session.
func (r *Registry) announce(s *Session, what string, more ...qos.Property) {
	r.tellListeners(func(choice *property.Choice) *qos.Message { return r.sessionEvent(s, choice, what, more...) })
}

// announceUpdate tells the listeners whose chosen properties have changed.
func (r *Registry) announceUpdate(s *Session, before *property.Profile) {
	r.tellListeners(func(choice *property.Choice) *qos.Message {
		if slices.Equal(before.Chosen(choice), s.Profile().Chosen(choice)) {
			return nil
		}
		return r.sessionEvent(s, choice, sessionUpdated)
	})
}

// tellListeners makes an event once for each choice that listeners have. A nil event is not sent.
func (r *Registry) tellListeners(eventFor func(*property.Choice) *qos.Message) {
	if !r.config.Topics.HasSubscribers(qos.SessionsOID) {
		return
	}
	made := make(map[string]*qos.Message)
	view := func(subscribe qos.Properties) *qos.Message {
		// A subscription from an earlier version has not been checked, and gets all if its choice has a fault.
		choice, _ := ListenersChoice(listenersQuery, subscribe)
		keys := choice.String()
		if _, isMade := made[keys]; !isMade {
			made[keys] = eventFor(choice)
		}
		return made[keys]
	}
	r.warnIfUnpublished(r.config.Topics.PublishViews(r.listenerEvent(qos.SessionsOID, "", nil), view))
}

// openingsFor returns what a new listener gets first, beyond the limits of its queue.
func (r *Registry) openingsFor(listener *Session, choice *property.Choice) ([]*qos.Message, error) {
	if err := listener.Identity().Require(auth.ViewSession, ""); err != nil {
		return nil, err
	}
	status := listener.queue.Status()
	if status.Unbounded > cmp.Or(status.MaxLength, maxUnreadOpenings) {
		return nil, qos.ErrOverflowEntries.Errorf("%d events of an earlier subscription are still queued", status.Unbounded)
	}
	var openings []*qos.Message
	for _, s := range OldestFirst(r.All()) {
		openings = append(openings, r.sessionEvent(s, choice, sessionOpened))
	}
	return openings, nil
}
