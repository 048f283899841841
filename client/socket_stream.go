package client

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// ackInterval lets the broker free the recovery buffer of a quiet session.
const ackInterval = 5 * time.Second

// socketStream is the frames since a login, over however many connections.
type socketStream struct {
	transport *socketTransport
	output    stream.Output
	numbered  bool
	// remembersCalls is set for a stream with recovery to a cluster that can tell a repeated call.
	remembersCalls bool

	// These belong to the session's goroutine.
	isHandedOver bool
	// isSpent is set if the stream must not be resumed.
	isSpent bool

	mu       sync.Mutex
	receipts stream.Receipts
	// While updates are unhandled, only the position handled is acknowledged.
	// That is what slows the broker down to the pace of the handlers.
	unhandled int
	handled   int64
	lastAck   time.Time
}

func (s *socketStream) received() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.receipts.Position
}

// confirm makes a round trip, after which the broker lets the stream be resumed.
func (s *socketStream) confirm(l *socketLink) error {
	s.output.Append(func(dst []byte) []byte { return appendFrame(dst, 0, sockwire.Ping, "", nil) })
	s.output.Flush()
	for {
		f, err := l.reader.Next()
		if err != nil {
			return l.to.unreachable(err)
		}
		if err := s.handle(f); err != nil || f.Kind != sockwire.Request && string(f.Method) == sockwire.Ping {
			return err
		}
	}
}

func (t *socketTransport) serve(ctx context.Context) error {
	l, current := t.link, t.stream
	defer context.AfterFunc(ctx, l.close)()
	defer l.close()
	defer current.output.Detach()
	l.reader.Progress = t.session.hear
	if current.numbered { // only then does a busy broker show that it is alive
		l.reader.Timeout = t.session.silence()
		l.reader.IdleTimeout = t.session.silence()
	}
	var ending error
	for {
		f, err := l.reader.Buffered()
		if f == nil && err == nil {
			current.acknowledge()
			f, err = l.reader.Next()
		}
		switch {
		case err != nil && ending != nil:
			return ending
		case err != nil:
			return l.to.unreachable(err)
		}
		t.session.hear()
		// The notice that a logout has ended the session comes before the logout's answer.
		if err := current.handle(f); err != nil && !t.session.closing.Load() {
			return err
		} else if err != nil {
			ending = err
		}
	}
}

// handle returns an error if the session is over.
func (s *socketStream) handle(f *sockwire.Frame) error {
	method, isRequest := string(f.Method), f.Kind == sockwire.Request
	isUpdate := isRequest && (method == sockwire.Update || method == sockwire.UpdateOneway)
	s.mu.Lock()
	if s.unhandled == 0 {
		s.handled = s.receipts.Position
	}
	if s.receipts.Position += int64(len(f.Raw)); isUpdate {
		s.unhandled++
	}
	end := s.receipts.Position
	s.mu.Unlock()

	switch {
	case isUpdate:
		return s.deliver(f, end)
	case method == sockwire.Closed:
		err := f.Err()
		if errors.Is(err, qos.ErrHandOver) {
			s.isHandedOver = true
			s.isSpent = true
		}
		return err
	case !isRequest:
		s.transport.answered(s, f)
	case method == sockwire.Ack:
		s.output.Ack(f.Position())
		s.transport.acknowledged(s, f.Position())
	case method == sockwire.Ping:
		s.answer(f.ID, sockwire.Ping, 1)
	}
	return nil
}

func (s *socketStream) answer(id []byte, method string, units int) {
	s.output.Append(func(dst []byte) []byte {
		frame := sockwire.Start(dst, sockwire.Answer, id, method, "")
		for range units {
			frame = sockwire.AppendUnit(frame, qos.OK, "", nil)
		}
		return sockwire.End(frame, len(dst))
	})
	s.output.Flush()
}

func (s *socketStream) deliver(f *sockwire.Frame, end int64) error {
	updates, err := messages(copyUnits(f), nil)
	if err != nil {
		return qos.ErrSessionLost.Errorf("an update cannot be read: %v", err)
	}
	id, oneway := bytes.Clone(f.ID), string(f.Method) == sockwire.UpdateOneway
	return s.transport.session.inbox.put(batch{messages: updates, size: len(f.Raw), done: func() {
		if !oneway {
			s.answer(id, sockwire.Update, len(updates))
		}
		s.mu.Lock()
		s.unhandled, s.handled = s.unhandled-1, end
		s.mu.Unlock()
		s.acknowledge()
	}})
}

func (s *socketStream) acknowledge() {
	if !s.numbered {
		return
	}
	s.mu.Lock()
	handled := s.handled
	if s.unhandled == 0 {
		handled = s.receipts.Position
	}
	due := s.receipts.Due(handled, time.Since(s.lastAck) > ackInterval)
	if due {
		s.lastAck = time.Now()
	}
	if s.mu.Unlock(); due {
		s.output.Append(func(dst []byte) []byte { return sockwire.AppendAck(dst, handled) })
		s.output.Flush()
	}
}
