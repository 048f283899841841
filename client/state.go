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

func (s State) isConnected() bool { return s == Connected || s == Reconnected }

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
	// changed is closed at the next change. It is nil until somebody watches.
	changed chan struct{}
	// untold are the changes that the listeners have yet to get.
	untold    []Change
	isTelling bool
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
		isThis := func(other *func(Change)) bool { return other == &listener }
		status.listeners = slices.DeleteFunc(slices.Clone(status.listeners), isThis)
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
	if excess := len(s.untold) - maxUntoldChanges; excess > 0 {
		s.untold = s.untold[excess:]
	}
	s.untold = append(s.untold, Change{From: s.state, To: to, Err: cause})
	s.state = to
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
	if !s.isTelling {
		s.isTelling = true
		go s.tell()
	}
}

// tell is the goroutine that calls the listeners. It ends when nothing is untold.
func (s *status) tell() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.untold) > 0 {
		change := s.untold[0]
		listeners := s.listeners
		s.untold = s.untold[1:]
		s.mu.Unlock()
		for _, listener := range listeners {
			(*listener)(change)
		}
		s.mu.Lock()
	}
	s.isTelling = false
}
