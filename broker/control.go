package broker

import (
	"cmp"
	"errors"
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// selectSessions starts a call on the sessions that a filter selects, and returns them oldest first.
func (s *Session) selectSessions(needs auth.Permission, path, filter string) ([]*Session, error) {
	if err := s.beginWith(needs, path); err != nil {
		return nil, err
	}
	f, err := property.ParseFilter(filter)
	if err != nil {
		return nil, err
	}
	sessions, profiles := s.broker.describedSessions()
	if err := s.guardFilter(needs, f, profiles); err != nil {
		return nil, err
	}
	var selected []*Session
	for i, p := range profiles {
		if f.Matches(p) {
			selected = append(selected, sessions[i])
		}
	}
	return oldestFirst(selected), nil
}

// describedSessions returns all sessions but those that are still being made, and the profile of each.
func (b *Broker) describedSessions() (sessions []*Session, profiles []*property.Profile) {
	all := b.roster.All()
	sessions = all[:0]
	profiles = make([]*property.Profile, 0, len(all))
	for _, s := range all {
		if p := s.profile.Load(); p != nil {
			sessions = append(sessions, s)
			profiles = append(profiles, p)
		}
	}
	return sessions, profiles
}

// oldestFirst sorts by copies of the times, which is several times faster for many sessions.
func oldestFirst(sessions []*Session) []*Session {
	type aged struct {
		created int64
		session *Session
	}
	all := make([]aged, len(sessions))
	for i, s := range sessions {
		all[i] = aged{s.created, s}
	}
	slices.SortFunc(all, func(a, b aged) int { return cmp.Compare(a.created, b.created) })
	for i := range all {
		sessions[i] = all[i].session
	}
	return sessions
}

// ListSessions returns the properties of the sessions that a filter selects, oldest first.
func (s *Session) ListSessions(filter string) ([]map[string]string, error) {
	selected, err := s.selectSessions(auth.ViewSession, "", filter)
	list, size := make([]map[string]string, len(selected)), int64(0)
	for i, other := range selected {
		list[i] = other.profile.Load().Map()
		for name, value := range list[i] {
			size += int64(len(name) + len(value))
		}
		if limit := s.broker.config.Limits.ResultBytes; size > limit {
			return nil, qos.ErrOverflowBytes.Errorf("the %d sessions have more than %d bytes (limits.resultBytes); select fewer", len(selected), limit)
		}
	}
	return list, err
}

// SetProperties changes user-defined properties of the sessions that a filter
// selects, and returns how many differ afterwards. A refusal changes none.
func (s *Session) SetProperties(filter string, set map[string]string, remove []string) (int, error) {
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err == nil {
		err = new(property.Profile).Change(set, remove)
	}
	if err != nil {
		return 0, err
	}
	changed, stored, err := s.broker.changeProfiles(selected, set, remove)
	s.broker.outbox.catchUp()
	return changed, cmp.Or(err, s.broker.commit(stored).Wait())
}

func (b *Broker) changeProfiles(sessions []*Session, set map[string]string, remove []string) (changed int, stored bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	profiles := make([]*property.Profile, len(sessions))
	for i, s := range sessions {
		profiles[i] = new(*s.profile.Load())
		if err := cmp.Or(b.admitDurable(s.stored.Load()), profiles[i].Change(set, remove)); err != nil {
			return 0, false, err
		}
	}
	for i, s := range sessions {
		if !s.ended.Load() && s.setProfile(profiles[i]) {
			changed, stored = changed+1, stored || s.stored.Load()
		}
	}
	return changed, stored, nil
}

// SubscribeSessions subscribes the sessions that a filter selects, and returns
// their number. One that could not subscribe by itself is passed over.
func (s *Session) SubscribeSessions(filter string, query qos.Query, options qos.Subscribe) (int, error) {
	return s.For(Call{}).SubscribeSessions(filter, query, options)
}

// SubscribeSessions is [Session.SubscribeSessions], once for each session.
func (c Caller) SubscribeSessions(filter string, query qos.Query, options qos.Subscribe) (int, error) {
	options.ID = "" // each has ids of its own
	if _, err := listenersChoice(query, options.Properties); err != nil {
		return 0, err
	}
	return c.changeSubscriptions(filter, query, options, func(target *Session) (bool, error) {
		if err := target.admitSubscription(query, options); err != nil {
			return false, err
		}
		part := c.For(c.call.Part(target.created))
		_, stored, err := changeOnce(part, func() (qos.Answer, bool, error) { return target.subscribe(query, options) })
		return stored, err
	})
}

// UnSubscribeSessions is the opposite of [Session.SubscribeSessions].
func (s *Session) UnSubscribeSessions(filter string, query qos.Query) (int, error) {
	return s.changeSubscriptions(filter, query, qos.Subscribe{}, func(target *Session) (bool, error) {
		_, stored, err := target.unSubscribe(query)
		return stored, err
	})
}

// CloseSessions ends the sessions that a filter selects, and returns their number.
func (s *Session) CloseSessions(filter string) (closed int, err error) {
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err != nil {
		return 0, err
	}
	b, stored := s.broker, false
	for _, target := range selected {
		b.mu.Lock()
		if !target.ended.Load() {
			closed++
		}
		stored = b.end(target, byAdmin) || stored
		b.mu.Unlock()
		b.outbox.catchUp()
	}
	return closed, b.commit(b.mustCommitRemoval(stored, closed)).Wait()
}

// changeSubscriptions checks a subscription once, and then makes a change to it for each selected session.
func (s *Session) changeSubscriptions(filter string, query qos.Query, options qos.Subscribe, change func(*Session) (stored bool, err error)) (int, error) {
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err == nil {
		err = s.broker.topics.Check(query, options)
	}
	if err != nil {
		return 0, err
	}
	b, anyStored := s.broker, false
	for _, target := range selected {
		stored, err := change(target)
		b.outbox.catchUp()
		if anyStored = anyStored || stored; errors.Is(err, qos.ErrStoreUnavailable) {
			return 0, err
		} else if err != nil {
			b.log.Debug("a selected session is passed over", "session", target.name, "by", s.name, "cause", err)
		}
	}
	return len(selected), b.commit(anyStored).Wait()
}
