package socket

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// linger is how long a connection stays after its last session, for answers
// that cross the end, and again how long it waits for the peer to close.
const linger = time.Second

// channel is the conversation with one client. It is one connection or, with
// recovery, a run of them; sessions, open calls and unsent frames belong to it.
type channel struct {
	server *Server
	// ctx ends with the channel.
	ctx    context.Context
	cancel context.CancelFunc
	output stream.Output
	later  deferredAnswers

	// reading is held by the connection that reads for the channel, and guards receipts.
	reading  sync.Mutex
	receipts stream.Receipts

	mu sync.Mutex
	// conn is nil while the client is away.
	conn     net.Conn
	sessions []*broker.Session
	// released counts the sessions that the broker has taken away; lastCause is why the last.
	released  int
	lastCause error
	// recovery is nil without it. The stream is resumable once the client has shown that it knows.
	recovery  *qos.Recovery
	resumable bool
	// timer ends the channel, or begins to.
	timer *time.Timer
	// calls has the updates and pings that await an answer.
	calls    map[int64]chan error
	lastCall int64
}

func newChannel(s *Server, conn net.Conn) *channel {
	ch := &channel{server: s, conn: conn}
	ch.ctx, ch.cancel = context.WithCancel(context.Background())
	ch.output.Attach(conn, s.config.NetworkTimeout)
	return ch
}

// schedule replaces the timer, with none for a nil action. The caller holds ch.mu.
func (ch *channel) schedule(d time.Duration, action func()) {
	if ch.timer != nil {
		ch.timer.Stop()
	}
	if ch.timer = nil; action != nil && ch.ctx.Err() == nil {
		ch.timer = time.AfterFunc(d, action)
	}
}

// Release implements [broker.Connection].
func (ch *channel) Release(s *broker.Session, cause error) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.sessions = slices.DeleteFunc(ch.sessions, func(other *broker.Session) bool { return other == s })
	ch.released, ch.lastCause = ch.released+1, cause
	if len(ch.sessions) == 0 {
		ch.schedule(linger, ch.finish)
	}
	if ch.recovery != nil {
		ch.output.Append(func(dst []byte) []byte { return ch.appendException(dst, nil, []byte(sockwire.Closed), nil, cause) })
		ch.output.FlushSoon()
	}
}

func (ch *channel) appendException(dst, id, method, session []byte, err error) []byte {
	frame := sockwire.Start(dst, sockwire.Exception, id, method, session)
	frame = sockwire.AppendException(frame, qos.AsError(err, qos.ErrInternal), ch.server.broker.Node(), string(method))
	return sockwire.End(frame, len(dst))
}

// finish closes with a FIN after the last frame. Closing outright could reset
// the connection, and lose that frame.
func (ch *channel) finish() {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.resumable = false
	ch.output.Finish()
	ch.schedule(linger, func() { ch.end(nil) })
}

// interrupt handles the end of a connection, unless another has taken its place.
func (ch *channel) interrupt(conn net.Conn) {
	ch.mu.Lock()
	if ch.conn != conn {
		ch.mu.Unlock()
		return
	}
	waits := ch.resumable && len(ch.sessions) > 0
	if ch.conn = nil; waits {
		ch.output.Detach()
		timeout := ch.recovery.Timeout
		ch.schedule(timeout, func() {
			// Not ErrSessionLost: a session with retries outlasts its stream.
			ch.end(qos.ErrAccessDenied.Errorf("the client was away for longer than its reconnection timeout of %v", timeout))
		})
	}
	if ch.mu.Unlock(); waits {
		ch.report(true)
	} else {
		ch.end(nil)
	}
}

// report tells the broker that the client is away, or back. The caller holds ch.reading, which keeps the order.
func (ch *channel) report(interrupted bool) {
	ch.mu.Lock()
	sessions := slices.Clone(ch.sessions)
	ch.mu.Unlock()
	for _, s := range sessions {
		s.Interrupted(ch, interrupted)
	}
}

func (ch *channel) isConnected() bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return ch.conn != nil
}

// cut closes the present connection, whose reader then takes it from there.
func (ch *channel) cut() {
	ch.mu.Lock()
	conn := ch.conn
	ch.mu.Unlock()
	if conn != nil {
		_ = conn.Close() // it is broken anyway
	}
}

// end gives the client up. The cause, if any, is kept for one that tries to resume.
func (ch *channel) end(cause error) {
	ch.mu.Lock()
	ch.cancel()
	ch.schedule(0, nil)
	sessions, recovery := ch.sessions, ch.recovery
	if ch.sessions = nil; ch.lastCause == nil {
		ch.lastCause = cause
	}
	cause = ch.lastCause
	ch.mu.Unlock()

	ch.output.Close()
	ch.cut()
	if recovery != nil {
		ch.server.streams.remove(recovery.Stream, cause)
	}
	for _, s := range sessions {
		s.Dropped(ch)
	}
	ch.server.forget(ch)
}
