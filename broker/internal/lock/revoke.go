package lock

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/qos"
)

// ReleaseAll ends a session's locks and waits.
func (v *Service) ReleaseAll(s *session.Session) {
	v.table.Revoke(s, func(Held) bool { return true })
}

// ReleaseForbidden ends those that its present rights forbid.
func (v *Service) ReleaseForbidden(s *session.Session) { v.table.Revoke(s, isForbiddenTo(s)) }

// RevokeForbidden does the same, and tells the client.
func (v *Service) RevokeForbidden(s *session.Session) {
	v.TellLost(v.table.Revoke(s, isForbiddenTo(s)))
}

func isForbiddenTo(s *session.Session) func(Held) bool {
	id := s.Identity()
	return func(g Held) bool { return !id.Can(auth.AcquireLock, g.Name) }
}

// RevokeConnectionLocks ends those that last as long as a connection, and tells the client.
func (v *Service) RevokeConnectionLocks(s *session.Session) {
	v.TellLost(v.table.Revoke(s, func(g Held) bool { return g.Scope == qos.ConnectionScope }))
}

// MarkLost gives grants the scope [Lost], in which they stand until [Service.ReleaseLost].
func (v *Service) MarkLost(grants []Held) {
	for _, g := range grants {
		v.table.MarkLost(g)
	}
}

// ReleaseLost ends those of the grants that still stand.
func (v *Service) ReleaseLost(grants []Held) {
	for _, lost := range grants {
		v.table.Revoke(lost.Owner, func(g Held) bool { return g.Sequence == lost.Sequence })
	}
}

// TellLost tells the owners of grants that the broker has taken them. A full
// queue takes as many such notices as a session can have locks.
func (v *Service) TellLost(grants []Held) {
	for _, g := range grants {
		properties := qos.Properties{
			qos.StringProperty(qos.LockProperty, g.Name),
			qos.LongProperty(qos.SequenceProperty, g.Sequence),
		}
		notice := v.config.Notices.New(qos.LockOID, nil, properties, 0)
		_ = g.Owner.NotifyBeyondLimits(notice, v.config.PerSession) // one who cannot be told has the fencing sequence
	}
}
