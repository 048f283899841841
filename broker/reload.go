package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Reload reads the password file, and puts it and a policy in force for all
// sessions. If it fails, nothing changes.
func (b *Broker) Reload(policy auth.Policy) error {
	if err := b.auth.Reload(policy); err != nil {
		return err
	}
	b.mu.Lock()
	b.reloads.Add(1)
	b.mu.Unlock()
	for _, s := range b.roster.All() {
		if s.review() {
			b.topics.Rebind(s.subscriber)
		}
		b.outbox.catchUp()
	}
	return nil
}

// review looks the session's rights up again, and reports whether it has others now.
func (s *Session) review() bool {
	b := s.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	old := s.subscriber.Identity()
	if s.ended.Load() || old.Source == "" {
		return false
	}
	switch id := b.recall(old, s.address()); {
	case s.pass != nil && !s.pass.IsValid():
		s.signOut(PassRevoked)
	case id == nil && s.current().Persistent:
		s.suspend()
	case id == nil:
		b.end(s, byAdmin)
	case !id.Equal(old):
		s.impose(id)
		return true
	}
	return false
}

// suspend locks a stored session's client out but keeps its data, since the
// password file may only be in disorder. The caller holds b.mu.
func (s *Session) suspend() {
	b := s.broker
	b.log.Warn("a stored session is suspended until its user can log in", "session", s.name)
	b.topics.Admit(s.subscriber, auth.Nobody(s.subscriber.Identity().Principal), s.current().DuplicateUpdates)
	tellLost(s.forfeit())
	s.queue.Attach(callback.Link{}, callbackOf(s.current()))
	s.mu.Lock()
	b.sessions.Revoke(s.secretHash)
	s.secret.Store(nil)
	s.mu.Unlock()
	s.sever(qos.ErrSessionLost.Errorf("the user is no longer admitted"))
	s.setAway(true)
}
