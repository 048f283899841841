package client

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

var (
	// ErrClosed is the error of a session that the program has closed.
	ErrClosed = errors.New("the session is closed")
	// ErrRestarted says that what was not persistent may be lost, and what was may be repeated.
	ErrRestarted = errors.New("the session has resumed after a restart of the broker, or a long absence")
	// ErrFailedOver says the same of a session that a cluster has carried on.
	ErrFailedOver = errors.New("the session has failed over to another node, or another leader")
)

// reader takes whatever a broker sends, whose own limits may have been raised.
var reader = qos.NewLenientReader()

// Session is a login at a broker.
type Session struct {
	config config
	// runID tells the broker this client from another that logs in to the same session.
	runID string
	// life ends with the session, and its cause is the session's error.
	life context.Context
	end  context.CancelCauseFunc
	// stopped is closed when the session's connection and goroutines are gone.
	stopped chan struct{}
	closing atomic.Bool
	// leaving is set once the broker may close the connection for good.
	leaving atomic.Bool
	// lease is that of the latest login.
	lease atomic.Int64
	// hasHeard is set by each sign of life from the broker, and cleared by the watchdog of the locks.
	hasHeard atomic.Bool

	status   status
	inbox    inbox
	locks    locks
	requests requests
	// additions are the subscriptions that the program has added to a borrowed session.
	additions additions

	// These are set before the state leaves Connecting.
	transport  transport
	granted    qos.Connected
	isBorrowed bool
}

// transport is one protocol's way to the broker.
type transport interface {
	// ping returns nil if a broker answers. It needs no login.
	ping(ctx context.Context, to address) error
	// connect logs in.
	connect(ctx context.Context, to address, login qos.Connect) (qos.Connected, error)
	// reconnect carries the session on, and reports whether the broker has restarted.
	reconnect(ctx context.Context, to address) (restarted bool, err error)
	// serve takes in what the broker sends, until the connection breaks or ctx ends.
	serve(ctx context.Context) error
	// call sends a request, named as in the SOCKET protocol, and returns the answer.
	call(ctx context.Context, method string, units ...unit) ([]unit, error)
	// invoke runs an operation of session control, and returns its result as JSON.
	invoke(ctx context.Context, method string, args []any) ([]byte, error)
	close()
}

// unit is a message, a query or an answer as it travels.
type unit struct {
	key, qos string
	content  []byte
}

// Dial opens a session and waits until it has logged in. The context bounds
// that wait, not the session.
func Dial(ctx context.Context, url string, options ...Option) (*Session, error) {
	s := Open(url, options...)
	if err := s.Ready(ctx); err != nil {
		s.Leave()
		return nil, err
	}
	return s, nil
}

// Open is Dial without the wait. Calls wait for the login, and listeners learn how it went.
func Open(url string, options ...Option) *Session {
	s := &Session{config: newConfig(url, options), runID: rand.Text(), stopped: make(chan struct{})}
	s.life, s.end = context.WithCancelCause(context.Background())
	s.status.listeners = s.config.listeners
	s.inbox.init(s)
	s.locks.init(s)
	s.requests = requests{session: s, running: make(chan struct{}, maxRunningHandlers), handlers: s.config.handlers}
	go s.run()
	return s
}

// State returns the present state.
func (s *Session) State() State {
	state, _ := s.status.watch()
	return state
}

// Ready waits until the session is connected, or returns why it will not be.
func (s *Session) Ready(ctx context.Context) error {
	return s.await(ctx, func(state State) bool { return state == Connected || state == Reconnected })
}

func (s *Session) await(ctx context.Context, enough func(State) bool) error {
	for {
		state, changed := s.status.watch()
		if err := s.Err(); err != nil || enough(state) {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// loggedIn waits for the first login, after which transport and granted are set.
func (s *Session) loggedIn(ctx context.Context) error {
	return s.await(ctx, func(state State) bool { return state != Connecting })
}

// Name returns the session's public name, which is empty until it has logged in.
func (s *Session) Name() qos.SessionName {
	if s.State() == Connecting {
		return qos.SessionName{}
	}
	return s.granted.Name
}

// Resumed reports whether the login found its session live, such as the [Permanent]
// one of an earlier run. If not, that has ended meanwhile, and its queue with it.
func (s *Session) Resumed() bool { return s.State() != Connecting && s.granted.Reconnected }

// Done returns a channel that is closed when the state has become Closed or Failed.
func (s *Session) Done() <-chan struct{} { return s.stopped }

// Err returns nil while the session lives, then [ErrClosed] or why it has failed.
func (s *Session) Err() error { return context.Cause(s.life) }

func (s *Session) call(ctx context.Context, method string, units ...unit) ([]unit, error) {
	if err := s.loggedIn(ctx); err != nil {
		return nil, err
	} else if err := ctx.Err(); err != nil {
		return nil, err
	}
	return s.transport.call(ctx, method, units...)
}

func (s *Session) refresh(ctx context.Context) error {
	_, err := s.call(ctx, sockwire.Get, unit{key: qos.Query{Text: qos.RefreshOID}.XML()})
	return err
}
