package failover

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker/internal/session"
)

const (
	// answerGrace is how long a leader that hands over waits for the answers to its updates, which else come again.
	answerGrace = 100 * time.Millisecond
	// callGrace is the same for the calls that it has begun, which else are repeated.
	callGrace = 200 * time.Millisecond
	// graceStep is how often it looks.
	graceStep = 2 * time.Millisecond
)

// Gate lets a leader that hands over finish the calls that it has begun, and begin no more.
// A nil gate, which is a single broker's, lets every call in.
type Gate struct {
	inside atomic.Int64
	isShut atomic.Bool
}

// Enter reports whether a call may begin. If so, [Gate.Exit] must follow.
func (g *Gate) Enter() bool {
	if g == nil {
		return true
	}
	g.inside.Add(1)
	if g.isShut.Load() {
		g.inside.Add(-1)
		return false
	}
	return true
}

// Exit undoes [Gate.Enter].
func (g *Gate) Exit() {
	if g != nil {
		g.inside.Add(-1)
	}
}

// Shut lets no more calls in.
func (g *Gate) Shut() {
	if g != nil {
		g.isShut.Store(true)
	}
}

// Drain precedes a hand-over.
// It gives the updates that are out, and then the calls inside the gate, a moment to finish.
func (l *Leader) Drain(gate *Gate) {
	sessions := l.config.Sessions.All()
	for _, s := range sessions {
		s.Queue().Hold(answerGrace + callGrace)
	}
	awaitWithin(answerGrace, func() bool {
		sessions = slices.DeleteFunc(sessions, func(s *session.Session) bool { return !s.Queue().IsSending() })
		return len(sessions) == 0
	})
	gate.Shut()
	awaitWithin(callGrace, func() bool { return gate == nil || gate.inside.Load() == 0 })
}

// awaitWithin returns when a condition holds, or the time is up.
func awaitWithin(grace time.Duration, holds func() bool) {
	deadline := time.Now().Add(grace)
	for !holds() && time.Now().Before(deadline) {
		time.Sleep(graceStep)
	}
}
