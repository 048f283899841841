package broker

import (
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Connection is a lasting connection that a session has logged in through.
type Connection interface {
	// Release says that the session has ended, or has been resumed elsewhere.
	// It is called under a lock, and must neither block nor call the broker.
	Release(s *Session, cause error)
}

// IsOn reports whether the session is live, and its last login came through c.
func (s *Session) IsOn(c Connection) bool {
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	return s.connection == c && !s.ended.Load()
}

// Dropped reports that a connection is gone for good, which is a failed
// callback. It does nothing if the session has moved on to another.
func (s *Session) Dropped(c Connection) {
	b := s.broker
	defer b.outbox.catchUp()
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.connection != c {
		return
	}
	s.mu.Lock()
	s.connection = nil
	tunnelled, unreachable := s.tunnelled, s.settings.Callback == nil && s.name.ID < 0
	s.mu.Unlock()
	if unreachable {
		b.end(s, byCallback)
	} else if s.setAway(true); tunnelled {
		s.queue.Lost(s.queue.Sender())
	}
}

// Interrupted reports that a connection has broken but may be resumed, or with
// false that it has been. It does nothing if the session has moved on to another.
func (s *Session) Interrupted(c Connection, interrupted bool) {
	defer s.broker.outbox.catchUp()
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	if s.connection == c {
		s.setAway(interrupted)
	}
}

// Sender returns what the session's updates are sent through, or nil.
func (s *Session) Sender() callback.Sender { return s.queue.Sender() }

// ResumePolling gives a session that was polling at an earlier leader a new sender, which
// its client need not log in for. It does nothing to any other session.
func (s *Session) ResumePolling(open func(qos.Callback) callback.Sender) {
	defer s.broker.outbox.catchUp()
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	address := callbackOf(s.current())
	wasPolling := s.tunnelled && address.Type == qos.CallbackXMLRPC
	if !wasPolling || s.takeover == nil || s.queue.Sender() != nil {
		return
	}
	s.queue.Attach(callback.Link{Sender: open(address)}, address)
	s.setAway(false)
}

// CallbackFound says that a sender has heard from its client.
func (s *Session) CallbackFound(sender callback.Sender) { s.queue.Found(sender) }

// StopCallback gives up a sender. The session lives on, and its updates queue.
func (s *Session) StopCallback(sender callback.Sender) {
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	if address := s.current().Callback; address != nil && s.queue.Sender() == sender {
		s.queue.Attach(callback.Link{}, *address)
		s.setAway(true)
	}
}

// sessionOwner is a session as its queue sees it.
type sessionOwner struct{ *Session }

func (o sessionOwner) Undeliverable(e callback.Entry, cause error) {
	if isNotice(&e) {
		o.noticeLost(e.Message, cause)
	} else {
		o.broker.deadLetter(e, o.subscriber.Absolute(), cause)
	}
}

func (o sessionOwner) StateChanged(state callback.State, cause error) {
	if state != o.announced {
		if state == callback.Polling || o.announced == callback.Polling {
			o.followCallback()
		}
		o.announced = state
		o.emit(event.CallbackState, state.String())
		if cause != nil {
			o.broker.log.Info("a callback has failed", "session", o.name, "state", state, "cause", cause)
		}
	}
	switch state {
	case callback.Alive:
		o.broker.topics.Offer(o.subscriber)
	case callback.Dead:
		o.followCallback()
	}
}

// followCallback goes by the present state, since a reconnect may have come first.
func (o sessionOwner) followCallback() {
	o.broker.mu.Lock()
	defer o.broker.mu.Unlock()
	switch state := o.queue.Status().State; {
	case state == callback.Dead:
		o.broker.end(o.Session, byCallback)
	case state != callback.Detached:
		o.setAway(state == callback.Polling)
	}
}

func (o sessionOwner) Idle() {
	if o.subscriber.IsStarved() {
		o.broker.topics.Offer(o.subscriber)
	}
	o.collectWaitingMail()
	o.broker.outbox.catchUp()
}
