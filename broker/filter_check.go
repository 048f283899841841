package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
)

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
	if s.subscriber.Identity().Has(auth.ModifySession) {
		needs = auth.ModifySession
	}
	if err := s.beginWith(needs, ""); err != nil {
		return nil, err
	}
	f, err := property.ParseFilter(filter)
	if err != nil {
		return nil, err
	}
	_, profiles := s.broker.describedSessions()
	if err := property.CheckExceptions(f, profiles, s.broker.config.AcceptProperties); err != nil {
		return nil, err
	}
	var warnings []FilterWarning
	for _, doubt := range property.Doubts(f, profiles) {
		warnings = append(warnings, FilterWarning(doubt))
	}
	return warnings, nil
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
			s.broker.log.Warn("a session filter may select more than is meant", "by", s.name, "cause", doubt.Text)
		}
	}
	return nil
}
