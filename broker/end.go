package broker

import (
	"time"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/lifetime"
	"github.com/xbroker/xbroker/qos"
)

// reason is why a session ended, as its logout event says.
type reason string

const (
	byLogout   reason = "logout"
	byTimeout  reason = "timeout"
	byLifetime reason = "absoluteTimeout"
	byEviction reason = "evicted"
	byClearing reason = "cleared"
	byCallback reason = "callbackFailed"
	byOverflow reason = "overflow"
	byAdmin    reason = "killed"
)

// watch starts the session's timeouts.
func (s *Session) watch(settings qos.Connect) {
	var deadline time.Time
	if settings.AbsoluteTimeout > 0 {
		deadline = time.Unix(0, s.started).Add(settings.AbsoluteTimeout)
	}
	s.life.Watch(settings.Timeout, deadline)
}

func (s *Session) expire() {
	defer s.broker.outbox.catchUp()
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	s.broker.endIfExpired(s)
}

// endIfExpired asks again, since a reconnect may have come first. The caller holds b.mu.
func (b *Broker) endIfExpired(s *Session) (stored bool) {
	switch s.life.Expired() {
	case lifetime.Idle:
		return b.end(s, byTimeout)
	case lifetime.Absolute:
		return b.end(s, byLifetime)
	default:
		return false
	}
}

// overflowed is called under the queue's lock.
func (s *Session) overflowed() {
	b := s.broker
	b.outbox.later(func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.end(s, byOverflow)
	})
}

// end is the one way for a session to end. It reports whether the store
// changed. The caller holds b.mu.
func (b *Broker) end(s *Session, why reason) (stored bool) {
	if b.closed.Load() || s.ended.Swap(true) {
		return false
	}
	close(s.done)
	b.roster.Remove(&s.life)
	s.relyOn(nil)
	b.backup.drop(s)
	b.locks.Revoke(s, func(grant) bool { return true })
	b.handlers.Remove(s, func(string) bool { return true })
	b.pending.Fail(s, errResponderGone)
	b.topics.Leave(s.subscriber)
	cause := qos.ErrSessionLost.Errorf("the session has ended (%s)", why)
	b.dying.add(s.queue.Close(cause))
	if s.connection != nil {
		s.connection.Release(s, cause)
	}

	s.mu.Lock()
	b.sessions.Revoke(s.secretHash)
	if stored = s.stored.Load(); stored {
		b.store.DeleteSession(s.name)
	}
	s.mu.Unlock()

	b.sessions.Remove(s.name)
	b.memory.NoteFreed()
	status := s.queue.Status()
	b.tally.ended.add(s, status)
	b.tally.logouts[string(why)]++
	b.users[s.name.Login].updates += status.Delivered
	if b.sessions.CountOf(s.name.Login) == 0 {
		delete(b.users, s.name.Login)
		b.dropIfEmpty(b.mailboxes[s.name.User()])
	}
	b.log.Debug("logout", "session", s.name, "reason", why)
	s.emit(event.Disconnect, string(why))
	s.announce(sessionClosed, qos.StringProperty(qos.ReasonProperty, string(why)))
	return stored
}

// endAll ends the sessions of a user. The caller holds b.mu.
func (b *Broker) endAll(login string, why reason) (stored bool) {
	for s := range b.sessions.OfUser(login) {
		stored = b.end(s, why) || stored
	}
	return stored
}

// Disconnect logs the session out.
func (s *Session) Disconnect(options qos.Disconnect) error {
	b := s.broker
	b.mu.Lock()
	if err := s.begin(); err != nil {
		b.mu.Unlock()
		return err
	}
	stored := b.end(s, byLogout)
	isUser := !s.subscriber.Identity().IsSignedOut()
	if options.ClearSessions && isUser {
		stored = b.endAll(s.name.Login, byClearing) || stored
	}
	if b.users[s.name.Login] == nil && isUser {
		b.leaveMailbox(s, options.KeepSubjectQueue)
	}
	b.mu.Unlock()
	b.outbox.catchUp()
	return b.commit(stored).Wait()
}
