package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// closesWhenFull reports whether a login's full queue must end the session, whatever it has asked
// for. Lossless reconnection promises that no update is missed unawares. A persistent
// session is spared, since its end would lose it all later messages too.
func (a *admission) closesWhenFull() bool {
	return a.QoS.Recovery != nil && !a.QoS.Persistent && a.QoS.CallbackQueue.OnOverflow != qos.OverflowRefuse
}

// checkOverflowRule refuses a queue that could stop a topic, unless the user or the operator's default allows that.
func (b *Broker) checkOverflowRule(id *auth.Identity, limits qos.Queue) error {
	isDefault := b.config.Reader.DefaultConnect.CallbackQueue.OnOverflow == qos.OverflowRefuse
	if limits.OnOverflow != qos.OverflowRefuse || isDefault {
		return nil
	}
	return id.Require(auth.RefusePublishers, "")
}

// applyOverflowRule lets the session's full queue refuse publishers, if it asks for that and may.
// Otherwise such a queue makes dead messages.
func (s *Session) applyOverflowRule() {
	limits := s.current().CallbackQueue
	isAllowed := s.broker.checkOverflowRule(s.subscriber.Identity(), limits) == nil
	s.subscriber.SetRefuses(limits.OnOverflow == qos.OverflowRefuse && isAllowed)
}
