package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/session"
)

// selectSessions starts a call on the sessions that a filter selects, and returns them oldest first.
func (s *Session) selectSessions(needs auth.Permission, path, filter string) ([]*session.Session, error) {
	if err := s.state.BeginWith(needs, path); err != nil {
		return nil, err
	}
	f, err := property.ParseFilter(filter)
	if err != nil {
		return nil, err
	}
	sessions := s.broker.sessions.All()
	profiles := profilesOf(sessions)
	if err := s.guardFilter(needs, f, profiles); err != nil {
		return nil, err
	}
	var selected []*session.Session
	for i, p := range profiles {
		if f.Matches(p) {
			selected = append(selected, sessions[i])
		}
	}
	return session.OldestFirst(selected), nil
}

func profilesOf(sessions []*session.Session) []*property.Profile {
	profiles := make([]*property.Profile, len(sessions))
	for i, s := range sessions {
		profiles[i] = s.Profile()
	}
	return profiles
}

// guardFilter refuses a slip that would widen a call which acts on sessions.
// It logs what only looks like one, if the call changes them.
func (s *Session) guardFilter(needs auth.Permission, f property.Filter, profiles []*property.Profile) error {
	if needs == auth.ViewSession {
		return nil
	}
	err := property.CheckExceptions(f, profiles, s.broker.config.AcceptProperties)
	if err != nil || needs != auth.ModifySession {
		return err
	}
	for _, doubt := range property.Doubts(f, profiles) {
		if doubt.IsLikelySlip {
			s.broker.log.Warn("a session filter may select more than is meant", "by", s.Name(), "cause", doubt.Text)
		}
	}
	return nil
}

// FilterWarning tells of a clause under ne or not that spares no session at present.
type FilterWarning struct {
	Text string
	// IsLikelySlip is not set if the sessions to be spared may simply be absent.
	IsLikelySlip bool
}

// CheckFilter returns the refusal that a call which acts on sessions would give a filter, or else any warnings.
// It needs view_session or modify_session.
func (s *Session) CheckFilter(filter string) ([]FilterWarning, error) {
	needs := auth.ViewSession
	if s.state.Identity().Has(auth.ModifySession) {
		needs = auth.ModifySession
	}
	if err := s.state.BeginWith(needs, ""); err != nil {
		return nil, err
	}
	f, err := property.ParseFilter(filter)
	if err != nil {
		return nil, err
	}
	profiles := profilesOf(s.broker.sessions.All())
	if err := property.CheckExceptions(f, profiles, s.broker.config.AcceptProperties); err != nil {
		return nil, err
	}
	var warnings []FilterWarning
	for _, doubt := range property.Doubts(f, profiles) {
		warnings = append(warnings, FilterWarning(doubt))
	}
	return warnings, nil
}
