package broker

import (
	"errors"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// ListSessions returns the properties of the sessions that a filter selects, oldest first.
func (s *Session) ListSessions(filter string) ([]map[string]string, error) {
	selected, err := s.selectSessions(auth.ViewSession, "", filter)
	if err != nil {
		return nil, err
	}
	most := s.broker.config.Limits.ResultBytes
	list := make([]map[string]string, len(selected))
	var size int64
	for i, other := range selected {
		list[i] = other.Profile().Map()
		for name, value := range list[i] {
			size += int64(len(name) + len(value))
		}
		if size > most {
			const text = "the %d sessions have more than %d bytes (limits.resultBytes); select fewer"
			return nil, qos.ErrOverflowBytes.Errorf(text, len(selected), most)
		}
	}
	return list, nil
}

// SetProperties changes user-defined properties of the sessions that a filter
// selects, and returns how many differ afterwards. A refusal changes none.
func (s *Session) SetProperties(filter string, set map[string]string, remove []string) (int, error) {
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err != nil {
		return 0, err
	}
	if err := new(property.Profile).Change(set, remove); err != nil { // even if none is selected
		return 0, err
	}
	return work.Result(s.broker.work, func(w *work.Unit) (int, error) {
		return s.broker.sessions.ChangeProperties(w, selected, set, remove)
	})
}

// CloseSessions ends the sessions that a filter selects, and returns their number.
func (s *Session) CloseSessions(filter string) (closed int, err error) {
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err != nil {
		return 0, err
	}
	runner := s.broker.work
	return work.Result(runner, func(w *work.Unit) (int, error) {
		for _, target := range selected {
			if target.Kill(w) {
				closed++
			}
			runner.EndStep(w)
		}
		runner.CommitIfRepeat(w, closed)
		return closed, nil
	})
}

// SubscribeSessions subscribes the sessions that a filter selects, and returns
// their number. One that could not subscribe by itself is passed over.
func (s *Session) SubscribeSessions(filter string, query qos.Query, options qos.Subscribe) (int, error) {
	return s.For(Call{}).SubscribeSessions(filter, query, options)
}

// SubscribeSessions is [Session.SubscribeSessions], once for each session.
func (c Caller) SubscribeSessions(filter string, query qos.Query, options qos.Subscribe) (int, error) {
	options.ID = "" // each has ids of its own
	if _, err := session.ListenersChoice(query, options.Properties); err != nil {
		return 0, err
	}
	return c.changeSubscriptions(filter, query, options, func(w *work.Unit, target *session.Session) error {
		part := c.For(Call(c.sending).Part(target.Created()))
		_, err := part.subscribeOnce(w, target, query, options)
		return err
	})
}

// UnSubscribeSessions is the opposite of [Session.SubscribeSessions].
func (s *Session) UnSubscribeSessions(filter string, query qos.Query) (int, error) {
	return s.changeSubscriptions(filter, query, qos.Subscribe{}, func(w *work.Unit, target *session.Session) error {
		_, err := target.UnSubscribe(w, query)
		return err
	})
}

// subscriptionChange subscribes or unsubscribes one of the selected sessions.
type subscriptionChange func(w *work.Unit, target *session.Session) error

// changeSubscriptions checks a subscription once, and then makes a change to it for each selected session.
func (s *Session) changeSubscriptions(
	filter string, query qos.Query, options qos.Subscribe, change subscriptionChange,
) (int, error) {
	b := s.broker
	selected, err := s.selectSessions(auth.ModifySession, "", filter)
	if err != nil {
		return 0, err
	}
	if err := b.topics.Check(query, options); err != nil {
		return 0, err
	}
	return work.Result(b.work, func(w *work.Unit) (int, error) {
		for _, target := range selected {
			err := change(w, target)
			if errors.Is(err, qos.ErrStoreUnavailable) {
				return 0, err
			}
			if err != nil {
				b.log.Debug("a selected session is passed over", "session", target.Name(), "by", s.Name(), "cause", err)
			}
			b.work.EndStep(w)
		}
		return len(selected), nil
	})
}
