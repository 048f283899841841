package session

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// closesWhenFull reports whether a login's full queue must end the session, whatever it has asked
// for. Lossless reconnection promises that no update is missed unawares. A persistent
// session is spared, since its end would lose it all later messages too.
func (a *admission) closesWhenFull() bool {
	return a.QoS.Recovery != nil && !a.QoS.Persistent && a.QoS.CallbackQueue.OnOverflow != qos.OverflowRefuse
}

// checkOverflowRule refuses a queue that could stop a topic, unless the
// user's rights or the operator's default allow that.
func (r *Registry) checkOverflowRule(id *auth.Identity, limits qos.Queue) error {
	isDefault := r.config.Reader.DefaultConnect.CallbackQueue.OnOverflow == qos.OverflowRefuse
	if limits.OnOverflow != qos.OverflowRefuse || isDefault {
		return nil
	}
	return id.Require(auth.RefusePublishers, "")
}

// applyOverflowRule lets a session's full queue refuse publishers, if it asks for that and may.
// Otherwise such a queue makes dead messages.
func (r *Registry) applyOverflowRule(s *Session) {
	limits := s.Settings().CallbackQueue
	isAllowed := r.checkOverflowRule(s.Identity(), limits) == nil
	s.subscriber.SetRefusesWhenFull(limits.OnOverflow == qos.OverflowRefuse && isAllowed)
}

// overflowed ends a session whose rule for a full queue is to close. It is called under the queue's lock.
func (s *Session) overflowed() {
	r := s.registry
	r.config.Work.Later(func(w *work.Unit) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.end(w, s, byOverflow)
	})
}
