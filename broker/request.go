package broker

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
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
func (s *Session) Handle(path string) (bool, error) {
	b := s.broker
	if err := b.admitWork(workCost); err != nil {
		return false, err
	}
	path = qos.CleanPath(path)
	return s.changeHandlers(path, func() (bool, error) {
		if err := cmp.Or(s.requireCallback(), b.admitDurable(s.stored.Load())); err != nil {
			return false, err
		}
		return b.handlers.Add(s, path, b.config.Limits.Handlers)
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
	path, err := requestPath(path)
	if err := cmp.Or(err, s.beginWith(auth.SendToHandler, path)); err != nil {
		return nil, err
	}
	handler, found := s.broker.handlers.Choose(path,
		func(h *Session) bool { return h.subscriber.Identity().Can(auth.RegisterHandler, path) },
		func(h *Session) bool { return !h.away.Load() })
	if !found {
		return nil, qos.ErrNoHandler.Errorf("there is no handler for the path %.200q", path)
	}
	outcomes, err := s.broker.exchange(ctx, s, []*Session{handler}, path, content, timeout)
	if err != nil {
		return nil, err
	}
	return outcomes[0].Content, outcomes[0].Err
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
	path, err := requestPath(path)
	if err != nil {
		return nil, err
	}
	recipients, err := s.selectSessions(auth.SendToSession, path, filter)
	if err != nil {
		return nil, err
	}
	outcomes, err := s.broker.exchange(ctx, s, recipients, path, content, timeout)
	responses := make([]Response, len(outcomes))
	for i, outcome := range outcomes {
		responses[i] = Response{recipients[i].subscriber.Absolute(), outcome.Content, outcome.Err}
	}
	return responses, err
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

// exchange sends a request and collects one outcome of each recipient. From is nil for the broker.
func (b *Broker) exchange(ctx context.Context, from *Session, recipients []*Session, path string, content []byte, timeout time.Duration) ([]request.Outcome, error) {
	if from != nil {
		if err := b.admitWork(len(content) + messageCost); err != nil {
			return nil, err
		}
		endWait, err := from.beginWait()
		if err != nil {
			return nil, err
		}
		defer endWait()
	}
	x := b.pending.Open(strconv.FormatInt(b.clock.Next(), 10), recipients, b.config.Limits.ResultBytes)
	labels := qos.Properties{qos.StringProperty(qos.RequestIDProperty, x.ID), qos.StringProperty(qos.PathProperty, path)}
	plain := b.notice(qos.RequestOID, content, labels, timeout)
	detailed := plain
	if from != nil {
		detailed = b.notice(qos.RequestOID, content, from.profile.Load().ClientProperties(labels...), timeout)
		plain.Sender, detailed.Sender = from.subscriber.Absolute(), from.subscriber.Absolute()
	}
	for _, s := range recipients {
		m := plain
		if s.subscriber.Identity().Has(auth.ViewSession) {
			m = detailed
		}
		if err := s.notify(m, false); err != nil {
			b.pending.Settle(s, x.ID, request.Outcome{Err: err})
		}
	}
	b.outbox.catchUp()
	_, err := b.await(ctx, from, x.Done(), after(timeout))
	outcomes := b.pending.Close(x, recipients, qos.ErrResponseTimeout.Errorf("the request has timed out after %v", timeout))
	if err != nil {
		return nil, err
	}
	return outcomes, nil
}
