package channel

import (
	"cmp"
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// maxEndedStreams is how many ended streams can still say why they ended.
const maxEndedStreams = 10_000

// streams finds the channels that have recovery, by their secret.
type streams struct {
	// epoch starts each secret, which tells those of an earlier run apart.
	epoch string

	mu     sync.Mutex
	live   map[string]*Channel
	causes map[string]error
	ended  deque.Deque[string]
}

// grant returns nil if there is to be no recovery.
func (s *streams) grant(timeout time.Duration, maxFrameBytes int64) *qos.Recovery {
	if timeout <= 0 {
		return nil
	}
	return &qos.Recovery{Timeout: timeout, Stream: s.epoch + rand.Text(), MaxFrameBytes: maxFrameBytes}
}

func (s *streams) add(secret string, ch *Channel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.live == nil {
		s.live, s.causes = make(map[string]*Channel), make(map[string]error)
	}
	s.live[secret] = ch
}

func (s *streams) remove(secret string, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.live[secret] == nil {
		return
	}
	if delete(s.live, secret); cause == nil {
		return
	}
	s.causes[secret] = cause
	if s.ended.PushBack(secret); s.ended.Len() > maxEndedStreams {
		delete(s.causes, s.ended.PopFront())
	}
}

var errStreamEnded = qos.ErrSessionLost.Errorf("the session has ended")

func (s *streams) find(secret string) (*Channel, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.live[secret] != nil:
		return s.live[secret], nil
	case s.causes[secret] != nil:
		return nil, s.causes[secret]
	case strings.HasPrefix(secret, s.epoch):
		return nil, errStreamEnded
	default:
		return nil, qos.ErrAccessDenied.Errorf("the broker has restarted, or is another one, and does not know the connection")
	}
}

// resume makes this line the successor of a channel's last.
func (l *Line) resume(request qos.Recovery, via string, greet Greeter) (*broker.Session, error) {
	ch, err := l.hub.streams.find(request.Stream)
	if err != nil {
		return nil, err
	} else if ch.via != via { // a login moves the session, so that the loss of its old node does not touch it
		return nil, qos.ErrAccessDenied.Errorf("the connection was made through another node")
	}
	if err := ch.takeOver(l.conn); err != nil {
		return nil, err
	}
	s, err := ch.continueOn(l.conn, greet, request.Received)
	if err != nil {
		if ch.reading.Unlock(); errors.Is(err, qos.ErrSessionLost) {
			ch.end(err)
		}
		return nil, err
	}

	ch.report(false)
	own := l.Channel
	l.End() // the resume is a message of the channel that ends here
	l.Channel = ch
	l.numbered, l.counted = true, true
	own.mu.Lock()
	own.conn = nil
	own.mu.Unlock()
	own.end(nil)
	return s, nil
}

// continueOn answers a resume, and sends what the client has missed. The caller
// holds ch.reading, so the count of received bytes is final.
func (ch *Channel) continueOn(conn stream.Conn, greet Greeter, position int64) (*broker.Session, error) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if ch.conn != conn {
		return nil, qos.ErrNoConnection.Errorf("a later connection has resumed the session")
	}
	err := cmp.Or(ch.lastCause, errStreamEnded)
	if len(ch.sessions) > 0 {
		answer := qos.Connected{Node: ch.hub.broker.Node(), Reconnected: true}
		answer.Name, answer.Recovery = ch.sessions[0].Name(), new(*ch.recovery)
		answer.Recovery.Received = ch.receipts.Position
		if err = ch.output.Resume(conn, ch.hub.config.NetworkTimeout, greet(answer), position); err == nil {
			return ch.sessions[0], nil
		}
		err = qos.ErrSessionLost.Errorf("the broker cannot resume without loss: %v", err)
	}
	ch.conn = nil // which stays open, to carry the error
	return nil, err
}

// takeOver closes the channel's connection, and returns holding ch.reading.
func (ch *Channel) takeOver(conn stream.Conn) error {
	ch.mu.Lock()
	if cause := ch.lastCause; cause != nil || !ch.resumable || ch.ctx.Err() != nil {
		if ch.mu.Unlock(); cause != nil {
			return cause
		}
		return errStreamEnded
	}
	old := ch.conn
	ch.conn = conn
	ch.schedule(0, nil)
	ch.output.Detach()
	ch.mu.Unlock()
	if old != nil {
		_ = old.Close() // it is broken anyway
	}
	ch.reading.Lock()
	return nil
}
