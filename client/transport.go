package client

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// transport speaks one protocol with the broker.
type transport interface {
	// ping returns nil if a broker answers. It needs no login.
	ping(ctx context.Context, to address) error
	// connect logs in.
	connect(ctx context.Context, to address, login qos.Connect) (qos.Connected, error)
	// reconnect resumes the session, and reports whether the broker has restarted.
	reconnect(ctx context.Context, to address) (restarted bool, err error)
	// serve takes in what the broker sends, until the connection breaks or ctx ends.
	serve(ctx context.Context) error
	// call sends a request, named as in the SOCKET protocol, and returns the answer.
	call(ctx context.Context, method string, units ...unit) ([]unit, error)
	// invoke runs a control operation, and returns its result as JSON.
	invoke(ctx context.Context, method string, args []any) ([]byte, error)
	close()
}

// unit is a message, a query or an answer as it travels.
type unit struct {
	key, qos string
	content  []byte
}

// reader takes whatever a broker sends, whose own limits may have been raised.
var reader = qos.NewLenientReader()

func (s *Session) newTransport(to address) transport {
	if to.isSocket {
		return newSocketTransport(s)
	}
	return newRPCTransport(s)
}

// isXMLRPC reports whether the session has logged in over XML-RPC.
func (s *Session) isXMLRPC() bool {
	_, ok := s.transport.(*rpcTransport)
	return ok
}

// beginCall waits for the first login, and returns an error if a call should not be sent any more.
func (s *Session) beginCall(ctx context.Context) error {
	if err := s.awaitLogin(ctx); err != nil {
		return err
	}
	return ctx.Err()
}

// call sends a request, named as in the SOCKET protocol, and returns the answer.
func (s *Session) call(ctx context.Context, method string, units ...unit) ([]unit, error) {
	if err := s.beginCall(ctx); err != nil {
		return nil, err
	}
	return s.transport.call(ctx, method, units...)
}

// invoke runs a control operation, and decodes its result. No argument may be nil.
func invoke[R any](ctx context.Context, s *Session, method string, args ...any) (R, error) {
	var result R
	if err := s.beginCall(ctx); err != nil {
		return result, err
	}
	encoded, err := s.transport.invoke(ctx, method, args)
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(encoded, &result)
	return result, err
}

// nonNil returns an empty slice for nil, which the broker would get as no value at all.
func nonNil[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func readAnswers(units []unit) ([]qos.Answer, error) {
	answers := make([]qos.Answer, len(units))
	for i, u := range units {
		answer, err := reader.Answer(u.qos)
		if err != nil {
			return nil, err
		}
		answers[i] = answer
	}
	return answers, nil
}

// onlyAnswer returns the answer to a request with one unit.
func onlyAnswer(answers []qos.Answer) (qos.Answer, error) {
	if len(answers) != 1 {
		return qos.Answer{}, qos.ErrInternal.Errorf("the broker has given %d answers to one request", len(answers))
	}
	return answers[0], nil
}

func readMessages(units []unit) ([]Message, error) {
	messages := make([]Message, len(units))
	for i, u := range units {
		m, err := reader.Update(u.key, u.content, u.qos)
		if err != nil {
			return nil, err
		}
		messages[i] = m
	}
	return messages, nil
}

// retryPause is the time between the attempts at a call that must get through.
const retryPause = 100 * time.Millisecond

// mayRetry reports whether a call has only met a broken connection, or a leader that is stepping down.
func (s *Session) mayRetry(err error) bool {
	if s.Err() != nil {
		return false
	}
	isSteppingDown := errors.Is(err, qos.ErrStoreUnavailable) && s.granted.Replicated
	return isSteppingDown || errors.Is(err, qos.ErrNoConnection)
}

// pause waits for a time, or until the session ends.
func (s *Session) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.life.Done():
	}
}
