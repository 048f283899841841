package client

import (
	"slices"
	"sync"
)

// State is where a session is in its life.
type State int

// The states. Closed and Failed are final.
const (
	Connecting   State = iota
	Connected          // logged in, over the first connection
	Disconnected       // trying to reconnect; calls wait
	Reconnected        // over a later connection
	Closed             // by the program
	Failed             // for the reason in [Session.Err]
)

func (s State) String() string {
	return [...]string{"connecting", "connected", "disconnected", "reconnected", "closed", "error"}[s]
}

// Change is a session's step from one state to another.
type Change struct {
	From, To State
	// Err is the cause of Disconnected and Failed. With Reconnected it is
	// [ErrRestarted] if the session has outlasted a restart of the broker, or [ErrFailedOver].
	// A planned stop of a cluster's leader loses nothing: Disconnected has qos.ErrHandOver, and Reconnected nil.
	Err error
}

// maxUntoldChanges bounds what waits for a stuck listener. The oldest go first.
const maxUntoldChanges = 1024

// status holds the state, and tells the listeners of each change.
type status struct {
	mu sync.Mutex
	// listeners is replaced, never changed.
	listeners []*func(Change)
	state     State
	changed   chan struct{}
	untold    []Change
	telling   bool
}

// Listen is [OnChange] for an open session. A listener may get one more change after stop.
func (s *Session) Listen(listener func(Change)) (stop func()) {
	status := &s.status
	status.mu.Lock()
	defer status.mu.Unlock()
	status.listeners = append(slices.Clip(status.listeners), &listener)
	return func() {
		status.mu.Lock()
		defer status.mu.Unlock()
		status.listeners = slices.DeleteFunc(slices.Clone(status.listeners), func(other *func(Change)) bool { return other == &listener })
	}
}

// watch returns the state, and a channel that is closed when it changes.
func (s *status) watch() (State, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.state, s.changed
}

func (s *status) set(to State, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.untold = append(s.untold[max(len(s.untold)-maxUntoldChanges, 0):], Change{s.state, to, cause})
	if s.state = to; s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
	if !s.telling {
		s.telling = true
		go s.tell()
	}
}

// tell ends when nothing is untold.
func (s *status) tell() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.untold) > 0 {
		change, listeners := s.untold[0], s.listeners
		s.untold = s.untold[1:]
		s.mu.Unlock()
		for _, listener := range listeners {
			(*listener)(change)
		}
		s.mu.Lock()
	}
	s.telling = false
}
