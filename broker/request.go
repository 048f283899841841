package broker

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/qos"
)

var errResponderGone = qos.ErrResponderGone.Errorf("the session has ended before it answered")

func mayHandle(id *auth.Identity, path string) error {
	if path == qos.AuthenticatePath {
		return id.Require(auth.Authenticate, "")
	}
	return id.Require(auth.RegisterHandler, path)
}

// requestPath cleans the path of a client's request.
func requestPath(path string) (string, error) {
	if path = qos.CleanPath(path); strings.HasPrefix(path, qos.SystemPrefix) {
		return "", qos.ErrNotAuthorized.Errorf("only the broker sends requests to %.80q", path)
	}
	return path, checkPath(path)
}

// Handle has the requests for a path and those below it sent to the session.
// It reports whether they were not yet.
func (s *Session) Handle(path string) (bool, error) { return s.handle(path, nil) }

// HandleWith is [Session.Handle] for a handler that is told only these of a sender's properties.
// Unless there are none, it needs view_session.
func (s *Session) HandleWith(path string, keys []string) (bool, error) {
	if len(keys) > 0 {
		if err := s.beginWith(auth.ViewSession, ""); err != nil {
			return false, err
		}
	}
	choice, err := property.Choose(keys)
	if err != nil {
		return false, err
	}
	return s.handle(path, choice)
}

func (s *Session) handle(path string, choice *property.Choice) (bool, error) {
	b := s.broker
	if err := b.admitWork(workCost); err != nil {
		return false, err
	}
	path = qos.CleanPath(path)
	return s.changeHandlers(path, func() (bool, error) {
		if err := cmp.Or(s.requireCallback(), b.admitDurable(s.stored.Load())); err != nil {
			return false, err
		}
		return b.handlers.Add(s, path, choice, b.config.Limits.Handlers)
	})
}

// Unhandle reports whether the session was handling the path.
func (s *Session) Unhandle(path string) (bool, error) {
	path = qos.CleanPath(path)
	return s.changeHandlers(path, func() (bool, error) {
		return s.broker.handlers.Remove(s, func(other string) bool { return other == path }), nil
	})
}

// changeHandlers checks the rights and runs a change under b.mu, and stores it.
func (s *Session) changeHandlers(path string, change func() (bool, error)) (changed bool, err error) {
	s.broker.mu.Lock()
	if err = cmp.Or(s.begin(), checkPath(path), mayHandle(s.subscriber.Identity(), path)); err == nil {
		changed, err = change()
	}
	if changed {
		s.resave()
	}
	s.broker.mu.Unlock()
	if err != nil {
		return false, err
	}
	return changed, s.commit().Wait()
}

// Request asks the handler of a path, and returns its response. A timeout of zero or less is none.
func (s *Session) Request(ctx context.Context, path string, content []byte, timeout time.Duration) ([]byte, error) {
	return s.For(Call{}).Request(ctx, path, content, timeout)
}

// Request is [Session.Request], once.
func (c Caller) Request(ctx context.Context, path string, content []byte, timeout time.Duration) ([]byte, error) {
	path, err := requestPath(path)
	if err := cmp.Or(err, c.beginWith(auth.SendToHandler, path)); err != nil {
		return nil, err
	}
	responses, err := c.inquire(ctx, question{path, content, timeout}, func() ([]*Session, error) {
		return c.broker.chooseHandler(path)
	})
	if err != nil {
		return nil, err
	}
	if len(responses) != 1 {
		return nil, qos.ErrIllegalArgument.Errorf("the call has the id of another")
	}
	return responses[0].Content, responses[0].Err
}

func (b *Broker) chooseHandler(path string) ([]*Session, error) {
	mayAnswer := func(h *Session) bool { return h.subscriber.Identity().Can(auth.RegisterHandler, path) }
	isThere := func(h *Session) bool { return !h.away.Load() }
	handler, found := b.handlers.Choose(path, mayAnswer, isThere)
	if !found {
		return nil, qos.ErrNoHandler.Errorf("there is no handler for the path %.200q", path)
	}
	return []*Session{handler}, nil
}

// Response is what one session has made of a request: content, or an error.
type Response struct {
	// Session is its $SessionId.
	Session string
	Content []byte
	Err     error
}

// RequestSessions asks each session that a filter selects.
func (s *Session) RequestSessions(ctx context.Context, filter, path string, content []byte, timeout time.Duration) ([]Response, error) {
	return s.For(Call{}).RequestSessions(ctx, filter, path, content, timeout)
}

// RequestSessions is [Session.RequestSessions], once.
func (c Caller) RequestSessions(ctx context.Context, filter, path string, content []byte, timeout time.Duration) ([]Response, error) {
	path, err := requestPath(path)
	if err != nil {
		return nil, err
	}
	recipients, err := c.selectSessions(auth.SendToSession, path, filter)
	if err != nil {
		return nil, err
	}
	return c.inquire(ctx, question{path, content, timeout}, func() ([]*Session, error) { return recipients, nil })
}

// Respond answers a request, and reports whether that was waiting for this session.
func (s *Session) Respond(requestID string, content []byte) (bool, error) {
	return s.settle(requestID, request.Outcome{Content: content})
}

// FailRequest is [Session.Respond] with an error.
func (s *Session) FailRequest(requestID, text string) (bool, error) {
	return s.settle(requestID, request.Outcome{Err: qos.ErrRequestFailed.Errorf("%.1000s", text)})
}

func (s *Session) settle(requestID string, outcome request.Outcome) (bool, error) {
	if err := s.begin(); err != nil {
		return false, err
	}
	return s.broker.pending.Settle(s, requestID, outcome), nil
}
