package broker

import "github.com/xbroker/xbroker/qos"

// makeRoom ends sessions until one more fits: first expired ones, then as the
// rule says. An anonymous login evicts no user. The caller holds b.mu.
func (b *Broker) makeRoom(a *admission) error {
	isFull := func() bool { return int64(b.roster.Len()) >= b.config.Limits.Sessions }
	if !isFull() {
		return nil
	}
	for _, s := range b.roster.Overdue() {
		a.stored = b.endIfExpired(s) || a.stored
	}
	for isFull() {
		s, found := b.roster.LeastRecent()
		if b.config.WhenFull != EvictLRU || !found || a.identity.Principal == "" && s.subscriber.Identity().Principal != "" {
			return qos.ErrMaxSessions.Errorf("the broker has %d sessions, its limit (session.maxTotal)", b.roster.Len())
		}
		a.stored = b.end(s, byEviction) || a.stored
	}
	return nil
}
