package broker

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// restore brings back the stored state, and reports whether a leader has handed it over.
// Nothing is delivered, and no timeout runs, until all of it is there.
func (b *Broker) restore() (isHandedOver bool, err error) {
	counters, err := b.store.Counters()
	if err != nil {
		return false, err
	}
	if err := b.continueFrom(counters); err != nil {
		return false, err
	}
	left, err := b.readHandover()
	if err != nil {
		return false, err
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	admitted, err := b.restoreSessions(counters.Uptime, b.restoreVisitors(left))
	if err != nil {
		return false, err
	}
	b.restoreSettings(left)
	if err := b.topics.Restore(b.subscriberOf, transientTopics(left)); err != nil {
		return false, err
	}
	if err := b.store.Locks(b.restoreLock); err != nil {
		return false, err
	}
	if err := b.restoreQueues(left); err != nil {
		return false, err
	}
	for _, row := range left.Inquiries {
		b.restoreInquiry(row)
	}
	topics, _ := b.topics.Counts()
	b.log.Info("the store is read", "file", b.store.Path(), "sessions", b.roster.Len(), "topics", topics)

	b.roster.Continue(counters.Uptime) // again, since the reading was downtime too
	b.startRestored(admitted)
	return left.IsWhole(), nil
}

// continueFrom sets the clocks, and opens what counts on from the store.
func (b *Broker) continueFrom(counters persistence.Counters) (err error) {
	b.clock.Continue(max(counters.LastID, counters.LastCall))
	b.fence.clock.Continue(counters.Fence)
	b.roster.Continue(counters.Uptime)
	if b.isClustered() {
		b.calls = once.New(once.Config{Store: b.store, Clock: &b.clock, Window: 2 * b.Lease(), LastStored: counters.LastCall})
	} else if counters.LastCall != 0 { // of a cluster's backup
		b.store.DeleteCalls(math.MaxInt64)
	}
	limits := b.config.Limits
	retention := dead.Config{Store: b.store, Log: b.log, MaxBytes: limits.DeadMessageBytes, MaxAge: limits.DeadMessageAge}
	b.dead, err = dead.Open(retention, counters.LastDead)
	if err != nil {
		return err
	}
	b.sizeCaches()
	return nil
}

// startRestored lets deliveries and timeouts begin. The caller holds b.mu.
func (b *Broker) startRestored(admitted []*Session) {
	sessions := b.roster.All()
	for _, s := range sessions {
		b.forward(b.mailboxes[s.name], b.mailboxes[s.name.User()])
		tellLost(s.forfeit())
	}
	b.topics.Start()
	b.seekClients(admitted)
	for _, s := range sessions {
		s.settings.AbsoluteTimeout = shortest(s.settings.AbsoluteTimeout, b.config.Reader.DefaultConnect.AbsoluteTimeout)
		s.watch(s.settings)
		b.uptime.require(s.settings.Timeout)
	}
}

// subscriberOf returns nil unless the session is live. The caller holds b.mu.
func (b *Broker) subscriberOf(name qos.SessionName) *topic.Subscriber {
	if s, isLive := b.sessions.ByName(name); isLive {
		return s.subscriber
	}
	return nil
}

func (b *Broker) restoreLock(row persistence.Lock) {
	s, isLive := b.sessions.ByName(row.Owner)
	if !isLive || !b.storesLock(row.Scope) {
		b.store.DeleteLock(row.Name)
		return
	}
	b.locks.Restore(grant{Name: row.Name, Owner: s, Scope: row.Scope, Sequence: row.Sequence})
}

// restoreSessions returns those whose users are still admitted.
func (b *Broker) restoreSessions(uptime time.Duration, passes map[qos.SessionName]*Pass) (admitted []*Session, err error) {
	err = b.store.Sessions(func(row persistence.Session) {
		if !b.stores(row.QoS) { // of a cluster's backup
			b.store.DeleteSession(row.QoS.Name)
			return
		}
		pass := passes[row.QoS.Name]
		if pass != nil { // the store has such a session without rights
			row.Source = string(pass.identity.Source)
		}
		if s, isAdmitted := b.restoreSession(row, uptime); isAdmitted {
			s.relyOn(pass)
			admitted = append(admitted, s)
		}
	})
	return admitted, err
}

// restoreSession suspends the session of a user who is no longer admitted.
func (b *Broker) restoreSession(row persistence.Session, uptime time.Duration) (s *Session, admitted bool) {
	home := b.config.Node
	if name, isAbsolute := strings.CutPrefix(row.Properties[qos.SessionID], "/node/"); isAbsolute && b.isClustered() {
		home, _, _ = strings.Cut(name, "/")
	}
	started := min(row.Started, time.Now().UnixNano()) // a wrong clock may have dated it ahead
	s = b.newSession(row.QoS.Name, home, birth{row.Created, started, min(row.Active, uptime)})
	s.activeUntil.Store(int64(row.Active))
	if row.IsActiveAssumed && row.QoS.Timeout > 0 { // or each start would assume it anew
		b.store.SetActive(s.name, row.Active)
	}
	s.login = login{settings: row.QoS, origin: row.Origin, tunnelled: row.Tunnelled}
	s.stored.Store(true)
	s.away.Store(row.QoS.Callback != nil && row.QoS.Callback.Active)
	copy(s.secretHash[:], row.SecretHash)
	s.queue.SetLimits(row.QoS.CallbackQueue)
	s.queue.MakeDurable()
	s.queue.Attach(callback.Link{}, callbackOf(row.QoS))

	profile := property.FromMap(row.Properties)
	roles, _ := qos.ParseRoles(profile.Get(qos.Roles)) // none if the file has been altered
	identity := b.auth.Recall(row.Principal, auth.Source(row.Source), roles, row.Origin)
	// A name that was taken without a check must not pass to the user who now owns it.
	isStolen := auth.Source(row.Source) == auth.Unchecked && b.auth.ChecksPasswords() && row.Principal != s.name.Login
	if admitted = identity != nil && !isStolen; admitted {
		s.restoreHandlers(row)
		b.sessions.Admit(s.secretHash, s)
	} else {
		identity = auth.Nobody(row.Principal)
	}
	s.describeOrigin(&profile)
	describeIdentity(&profile, identity)
	s.profile.Store(&profile)
	if b.topics.Admit(s.subscriber, identity, row.QoS.DuplicateUpdates); !admitted {
		s.suspend()
	}
	return s, admitted
}

// seekInterval spreads the first pings after a start, so that a large store does not set off all at once.
const seekInterval = time.Millisecond

// seekClients looks for the callback servers of restored sessions, first for those with updates waiting.
func (b *Broker) seekClients(sessions []*Session) {
	var awaited, others []*Session
	for _, s := range sessions {
		switch {
		case s.tunnelled || s.settings.Callback == nil:
		case s.queue.Status().Length > 0:
			awaited = append(awaited, s)
		default:
			others = append(others, s)
		}
	}
	for turn, s := range slices.Concat(awaited, others) {
		b.seek(s, time.Duration(turn)*seekInterval)
	}
}

func (b *Broker) seek(s *Session, putOff time.Duration) {
	link, err := b.link(Login{QoS: s.settings, Origin: s.origin})
	if err != nil {
		b.log.Warn("a stored callback cannot be used; updates queue until the client is back", "session", s.name, "error", err)
		return
	}
	s.queue.Seek(link, *s.settings.Callback, putOff)
}
