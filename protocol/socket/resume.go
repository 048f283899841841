package socket

import (
	"crypto/rand"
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
func (s *streams) grant(timeout time.Duration) *qos.Recovery {
	if timeout <= 0 {
		return nil
	}
	return &qos.Recovery{Timeout: timeout, Stream: s.epoch + rand.Text()}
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
	// The old reader has stopped, so the count is final.
	answer := qos.Connected{Node: c.server.broker.Node(), Reconnected: true}
	answer.Recovery = &qos.Recovery{Timeout: ch.recovery.Timeout, Stream: request.Stream, Received: ch.receipts.Position}
	ch.mu.Lock()
	if ch.conn != c.socket {
		err = errSuperseded
	} else if err = ch.output.Resume(c.socket, c.server.config.NetworkTimeout, connectAnswer(f, answer), request.Received); err != nil {
		ch.conn, err = nil, qos.ErrSessionLost.Errorf("the broker cannot resume without loss: %v", err)
		defer ch.end(err)
	}
	if ch.mu.Unlock(); err != nil {
		ch.reading.Unlock()
		return err
	}

	own := c.channel
	c.channel, c.numbered = ch, true
	c.trust()
	own.mu.Lock()
	own.conn = nil
	own.mu.Unlock()
	own.end(nil)
	return nil
}

var errSuperseded = qos.ErrNoConnection.Errorf("a later connection has resumed the session")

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
