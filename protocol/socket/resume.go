package socket

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// maxEndedStreams is how many ended streams can still say why they ended.
const maxEndedStreams = 10_000

// streams finds the channels that have recovery, by their secret.
type streams struct {
	// epoch starts each secret, which tells those of an earlier run apart.
	epoch string

	mu     sync.Mutex
	live   map[string]*channel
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

func (s *streams) add(secret string, ch *channel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.live == nil {
		s.live, s.causes = make(map[string]*channel), make(map[string]error)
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

func (s *streams) find(secret string) (*channel, error) {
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

// resume makes this connection the successor of a channel's last.
func (c *connection) resume(f *sockwire.Frame, request qos.Recovery) error {
	ch, err := c.server.streams.find(request.Stream)
	if err != nil {
		return err
	}
	if err := ch.takeOver(c); err != nil {
		return err
	}
	if err := ch.continueOn(c.socket, f, request.Received); err != nil {
		if ch.reading.Unlock(); errors.Is(err, qos.ErrSessionLost) {
			ch.end(err)
		}
		return err
	}

	ch.report(false)
	own := c.channel
	c.channel = ch
	c.beginNumbering()
	c.trust()
	own.mu.Lock()
	own.conn = nil
	own.mu.Unlock()
	own.end(nil)
	return nil
}

// continueOn answers a resume, and sends what the client has missed. The caller
// holds ch.reading, so the count of received bytes is final.
func (ch *channel) continueOn(conn net.Conn, f *sockwire.Frame, position int64) error {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if ch.conn != conn {
		return qos.ErrNoConnection.Errorf("a later connection has resumed the session")
	}
	err := cmp.Or(ch.lastCause, errStreamEnded)
	if len(ch.sessions) > 0 {
		answer := qos.Connected{Node: ch.server.broker.Node(), Reconnected: true}
		answer.Name, answer.Recovery = ch.sessions[0].Name(), new(*ch.recovery)
		answer.Recovery.Received = ch.receipts.Position
		if err = ch.output.Resume(conn, ch.server.config.NetworkTimeout, connectAnswer(f, answer), position); err == nil {
			return nil
		}
		err = qos.ErrSessionLost.Errorf("the broker cannot resume without loss: %v", err)
	}
	ch.conn = nil // which stays open, to carry the error
	return err
}

// takeOver closes the channel's connection, and returns holding ch.reading.
func (ch *channel) takeOver(c *connection) error {
	ch.mu.Lock()
	if cause := ch.lastCause; cause != nil || !ch.resumable || ch.ctx.Err() != nil {
		if ch.mu.Unlock(); cause != nil {
			return cause
		}
		return errStreamEnded
	}
	old := ch.conn
	ch.conn = c.socket
	ch.schedule(0, nil)
	ch.output.Detach()
	ch.mu.Unlock()
	if old != nil {
		_ = old.Close() // it is broken anyway
	}
	ch.reading.Lock()
	return nil
}
