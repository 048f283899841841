package broker

import (
	"math"

	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/persistence"
)

// choiceKey is where a stored session's properties have a handler's choice. No property can have such a key.
func choiceKey(path string) string { return "(handler) " + path }

// storedProperties returns the session's properties, and the choices of the handlers of these paths.
func (s *Session) storedProperties(paths []string) map[string]string {
	all := s.profile.Load().Stored()
	for _, path := range paths {
		if choice := s.broker.handlers.ChoiceFor(s, path); choice != nil {
			all[choiceKey(path)] = choice.String()
		}
	}
	return all
}

func (s *Session) restoreHandlers(row persistence.Session) {
	for _, path := range row.Handles {
		var choice *property.Choice
		if text, hasChosen := row.Properties[choiceKey(path)]; hasChosen {
			choice, _ = property.ParseChoice(text) // all if the file has been altered
		}
		_, _ = s.broker.handlers.Add(s, path, choice, math.MaxInt64) // which only the limit can refuse
	}
}
