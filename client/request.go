package client

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Request is what a [Handler] receives.
type Request struct {
	Path    string
	Content []byte
	// Sender is its $SessionId. Its properties are there if this session may view sessions.
	Sender     string
	Properties Properties
}

// Handler answers a request. Handlers run concurrently, and ctx ends with the
// request's timeout or this session. The text of an error goes to the sender.
type Handler func(ctx context.Context, r Request) ([]byte, error)

// OnRequest answers the requests for a path, and those below it, that
// [Session.RequestSessions] addresses to this session.
func OnRequest(path string, handler Handler) Option {
	return func(c *config) { c.handlers[qos.CleanPath(path)] = handler }
}

// Handle is [OnRequest], and also offers the session as a handler for [Session.Request].
func (s *Session) Handle(ctx context.Context, path string, handler Handler) error {
	return s.offer(ctx, handler, "request.handle", path)
}

// HandleWith is [Session.Handle] for a handler that is told only these of a sender's properties. A key may be
// [qos.AllFixedProperties] or [qos.AllUserProperties]. Unless there are none, it needs the right to view sessions.
func (s *Session) HandleWith(ctx context.Context, path string, keys []string, handler Handler) error {
	return s.offer(ctx, handler, "request.handleWith", path, append([]string{}, keys...))
}

func (s *Session) offer(ctx context.Context, handler Handler, method, path string, more ...any) error {
	before := s.requests.swap(path, handler)
	_, err := invoke[bool](ctx, s, method, append([]any{path}, more...)...)
	if err != nil {
		s.requests.swap(path, before)
	}
	return err
}

// Unhandle undoes [Session.Handle].
func (s *Session) Unhandle(ctx context.Context, path string) error {
	_, err := invoke[bool](ctx, s, "request.unhandle", path)
	if err == nil {
		s.requests.swap(path, nil)
	}
	return err
}

// Authenticate has the session join the chain of those that decide on logins.
func (s *Session) Authenticate(ctx context.Context, decide func(context.Context, qos.Applicant) qos.Decision) error {
	return s.Handle(ctx, qos.AuthenticatePath, func(ctx context.Context, r Request) ([]byte, error) {
		var applicant qos.Applicant
		if err := json.Unmarshal(r.Content, &applicant); err != nil {
			return nil, err
		}
		return json.Marshal(decide(ctx, applicant))
	})
}

// timeoutOf has the broker give up a little before ctx does, so that its answer still arrives.
func timeoutOf(ctx context.Context) (millis int64) {
	deadline, limited := ctx.Deadline()
	if !limited {
		return -1
	}
	left := time.Until(deadline)
	return max((left - min(left/10, time.Second)).Milliseconds(), 1)
}

// Request asks a handler of the path. It may fail with [qos.ErrNoHandler],
// [qos.ErrRequestFailed], [qos.ErrResponderGone] or [qos.ErrResponseTimeout].
func (s *Session) Request(ctx context.Context, path string, content []byte) ([]byte, error) {
	return invoke[[]byte](ctx, s, "request.send", path, append([]byte{}, content...), timeoutOf(ctx))
}

// Response is what one session has made of a request.
type Response struct {
	// Session is its $SessionId.
	Session string
	Content []byte
	Err     error
}

// RequestSessions asks each session that a filter selects. Give ctx a deadline,
// or one that never answers holds up all the responses.
func (s *Session) RequestSessions(ctx context.Context, filter, path string, content []byte) ([]Response, error) {
	answers, err := invoke[[]struct {
		Session, Error string
		Content        []byte
	}](ctx, s, "request.sendTo", filter, path, append([]byte{}, content...), timeoutOf(ctx))
	responses := make([]Response, len(answers))
	for i, a := range answers {
		if responses[i] = (Response{Session: a.Session, Content: a.Content}); a.Error != "" {
			responses[i].Err = qos.ParseException(a.Error, qos.ErrRequestFailed)
		}
	}
	return responses, err
}

// maxRunningHandlers bounds the requests that are worked on. More wait in the broker.
const maxRunningHandlers = 1024

// requests runs the handlers of a session.
type requests struct {
	session *Session
	running chan struct{}

	mu       sync.Mutex
	handlers map[string]Handler
}

func (r *requests) swap(path string, handler Handler) (before Handler) {
	path = qos.CleanPath(path)
	r.mu.Lock()
	defer r.mu.Unlock()
	if before, r.handlers[path] = r.handlers[path], handler; handler == nil {
		delete(r.handlers, path)
	}
	return before
}

func (r *requests) find(path string) Handler {
	r.mu.Lock()
	defer r.mu.Unlock()
	for prefix := range qos.Prefixes(path) {
		if handler := r.handlers[prefix]; handler != nil || path == qos.AuthenticatePath {
			return handler
		}
	}
	return nil
}

func (r *requests) serve(m Message) {
	select {
	case r.running <- struct{}{}:
	case <-r.session.life.Done():
		return
	}
	go func() {
		defer func() { <-r.running }()
		id := m.QoS.Properties.Value(qos.RequestIDProperty)
		content, err := r.handle(m)
		if err == nil {
			err = r.answer("request.respond", id, append([]byte{}, content...))
		}
		if err != nil {
			_ = r.answer("request.fail", id, err.Error()) // only with the session, of whose end the broker tells the sender
		}
	}()
}

// answer outlasts a broken connection, unless it seems to be what breaks it. The broker takes only the first that arrives.
func (r *requests) answer(method string, args ...any) error {
	s := r.session
	for end := time.Now().Add(s.config.silence()); ; {
		if _, err := invoke[bool](s.life, s, method, args...); time.Now().After(end) || !s.mayRetry(err) {
			return err
		}
	}
}

func (r *requests) handle(m Message) ([]byte, error) {
	ctx, path := r.session.life, m.QoS.Properties.Value(qos.PathProperty)
	handler := r.find(path)
	if handler == nil {
		return nil, fmt.Errorf("the session has no handler for %q", path)
	}
	if lifeTime := m.QoS.LifeTime(); lifeTime > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, lifeTime)
		defer cancel()
	}
	return handler(ctx, Request{path, m.Content, m.Sender, propertiesIn(m, qos.RequestIDProperty, qos.PathProperty)})
}

// withdraw stops offering the session as a handler of the program's paths.
func (r *requests) withdraw(ctx context.Context) {
	r.mu.Lock()
	paths := slices.Collect(maps.Keys(r.handlers))
	r.mu.Unlock()
	for _, path := range paths {
		_ = r.session.Unhandle(ctx, path) // it may only have been given to OnRequest
	}
}

// finish gives the running handlers a moment to answer, and starts no more.
func (r *requests) finish(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, closeGrace)
	defer cancel()
	for range maxRunningHandlers {
		select {
		case r.running <- struct{}{}:
		case <-ctx.Done():
			return
		}
	}
}
