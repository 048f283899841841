package channel

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// linger is how long a connection stays after its last session, for answers
// that cross the end, and again how long it waits for the peer to close.
const linger = time.Second

// Channel is the conversation with one client. It is one connection or, with
// recovery, a run of them; sessions, open calls and unsent messages belong to it.
type Channel struct {
	hub *Hub
	// ctx ends with the channel.
	ctx    context.Context
	cancel context.CancelFunc
	output stream.Output
	later  deferredAnswers
	// via is the node that relays a stream with recovery. It is set before the stream can be found.
	via string

	succession

	// reading is held by the connection that reads for the channel, and guards receipts.
	reading  sync.Mutex
	receipts stream.Receipts

	mu sync.Mutex
	// conn is nil while the client is away.
	conn     stream.Conn
	sessions []*broker.Session
	// released counts the sessions that the broker has taken away; lastCause is why the last.
	released  int
	lastCause error
	// recovery is nil without it. The stream is resumable once the client has shown that it
	// knows, or at once for a session that has lived before, which a break in the login must not end.
	recovery  *qos.Recovery
	resumable bool
	// timer ends the channel, or begins to.
	timer *time.Timer
	// calls has the updates and pings that await an answer.
	calls    map[int64]chan error
	lastCall int64
}

func newChannel(h *Hub, conn stream.Conn) *Channel {
	ch := &Channel{hub: h, conn: conn}
	ch.ctx, ch.cancel = context.WithCancel(context.Background())
	ch.output.Attach(conn, h.config.NetworkTimeout)
	return ch
}

// Append adds whole messages. They go out when the line next pauses.
func (ch *Channel) Append(write func(dst []byte) []byte) { ch.output.Append(write) }

// Drain waits while the client is slow to read.
func (ch *Channel) Drain() error { return ch.output.Drain(ch.ctx) }

// Carries reports whether the broker has left a session with the channel.
func (ch *Channel) Carries(s *broker.Session) bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return slices.Contains(ch.sessions, s)
}

// IsOrphaned reports whether the channel has had sessions, and has lost them all.
func (ch *Channel) IsOrphaned() bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return len(ch.sessions) == 0 && ch.lastCause != nil
}

// Run makes a call, which returns what writes its answer. If the call waits, Run
// returns once it has begun to, so that it holds up no later one.
func (ch *Channel) Run(waits bool, call func(context.Context) (answer func(dst []byte) []byte)) {
	serve := func(ctx context.Context) {
		if answer := call(ctx); ch.Drain() == nil { // so that results do not pile up before a peer that does not read
			ch.output.Append(answer)
		}
	}
	if !waits {
		serve(ch.ctx)
		return
	}
	begun := make(chan struct{})
	goOn := sync.OnceFunc(func() { close(begun) })
	ch.waitingCalls.Add(1)
	ch.hub.running.Go(func() {
		defer ch.waitingCalls.Add(-1)
		defer goOn()
		serve(broker.WithWaitNotice(ch.ctx, goOn))
		ch.output.Flush()
	})
	<-begun
}

// schedule replaces the timer, with none for a nil action. The caller holds ch.mu.
func (ch *Channel) schedule(d time.Duration, action func()) {
	if ch.timer != nil {
		ch.timer.Stop()
	}
	if ch.timer = nil; action != nil && ch.ctx.Err() == nil {
		ch.timer = time.AfterFunc(d, action)
	}
}

// Release implements [broker.Connection].
func (ch *Channel) Release(s *broker.Session, cause error) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.sessions = slices.DeleteFunc(ch.sessions, func(other *broker.Session) bool { return other == s })
	ch.released, ch.lastCause = ch.released+1, cause
	if len(ch.sessions) == 0 {
		ch.schedule(linger, ch.finish)
	}
	if ch.recovery != nil {
		ch.output.Append(func(dst []byte) []byte { return ch.hub.codec.AppendClosed(dst, cause) })
		ch.output.FlushSoon()
	}
}

// finish closes with a FIN after the last message. Closing outright could reset
// the connection, and lose that message.
func (ch *Channel) finish() {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.resumable = false
	ch.output.Finish()
	ch.schedule(linger, func() { ch.end(nil) })
}

// interrupt handles the end of a connection, unless another has taken its place.
func (ch *Channel) interrupt(conn stream.Conn) {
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
func (ch *Channel) report(interrupted bool) {
	ch.mu.Lock()
	sessions := slices.Clone(ch.sessions)
	ch.mu.Unlock()
	for _, s := range sessions {
		s.Interrupted(ch, interrupted)
	}
}

func (ch *Channel) isConnected() bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return ch.conn != nil
}

// cut closes the present connection, whose reader then takes it from there.
func (ch *Channel) cut() {
	ch.mu.Lock()
	conn := ch.conn
	ch.mu.Unlock()
	if conn != nil {
		_ = conn.Close() // it is broken anyway
	}
}

// end gives the client up. The cause, if any, is kept for one that tries to resume.
func (ch *Channel) end(cause error) {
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
		ch.hub.streams.remove(recovery.Stream, cause)
	}
	for _, s := range sessions {
		s.Dropped(ch)
	}
	ch.hub.forget(ch)
}
