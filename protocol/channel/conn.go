package channel

import (
	"errors"
	"io"
	"net"
	"runtime/debug"
	"time"

	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// Reader is a protocol's side of a [Line].
type Reader interface {
	// Read serves the client's messages, in order, until it fails. It returns nil
	// to go on in a new goroutine, which sheds a grown stack.
	Read() error
	// Peer names the client for the log.
	Peer() string
}

// Line is one connection of a channel. Its own methods are for its reader.
type Line struct {
	*Channel
	conn   stream.Conn
	reader Reader
	// numbered is set once messages count towards recovery, and counted once they count at all.
	numbered, counted bool
	// isServing is set between Begin and End.
	isServing bool
	// messages counts those that have come.
	messages     int64
	lastProgress time.Time
}

// serve runs with l.reading held, and releases that when the connection is over.
func (l *Line) serve() {
	err := l.read()
	if err == nil {
		l.hub.running.Go(l.serve)
		return
	}
	defer l.reading.Unlock()
	defer l.interrupt(l.conn)
	defer func() { _ = l.conn.Close() }() // at worst it is closed already
	if _, isNetwork := errors.AsType[net.Error](err); !isNetwork && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrClosedPipe) && l.ctx.Err() == nil {
		l.hub.broker.Logger().Info("a connection is closed", "protocol", l.hub.codec.CallbackType(), "from", l.reader.Peer(), "cause", err)
		if errors.Is(err, stream.ErrProtocol) { // a resume would bring the same message again
			l.end(qos.ErrSessionLost.Errorf("%v", err))
		}
	}
}

func (l *Line) read() (err error) {
	defer l.End()
	defer func() {
		if cause := recover(); cause != nil {
			l.hub.broker.Logger().Error("a request has panicked", "cause", cause, "stack", string(debug.Stack()))
			l.end(nil)
			err = l.ctx.Err()
		}
	}()
	return l.reader.Read()
}

// Begin precedes the serving of a whole message, and [Line.End] follows it. A message for which Begin
// returns false is passed over, since the broker is leaving and the client will send it to the next.
func (l *Line) Begin(size int) bool {
	if l.hub.isClustered {
		if l.hasWithheld.Load() || !l.hub.broker.Enter() {
			return false
		}
		l.isServing = true
		l.isBusy.Store(true)
	}
	l.count(size)
	return true
}

// End does nothing unless a message has begun.
func (l *Line) End() {
	if !l.isServing {
		return
	}
	if !l.hasWithheld.Load() {
		l.served.Store(l.receipts.Position)
	}
	l.isServing = false
	l.isBusy.Store(false)
	l.hub.broker.Exit()
}

func (l *Line) count(size int) {
	l.messages++
	if !l.counted {
		return
	}
	if l.numbered && l.receipts.Position == 0 {
		l.mu.Lock()
		l.resumable = true // not sooner, or an abandoned login would keep its session
		l.mu.Unlock()
	}
	l.receipts.Position += int64(size)
}

// CountForRelay acknowledges the messages from now on, and tells of a hand-over. It is for the
// first message of a node that keeps what it relays, until this leader or the next has served that.
func (l *Line) CountForRelay() {
	if l.messages == 1 {
		l.counted = true
		l.isRelayed.Store(true)
	}
}

// Pause sends the answers, once all messages that have come are served.
func (l *Line) Pause() error {
	l.acknowledge(false)
	l.output.Flush()
	return l.Drain()
}

// progressInterval is the least time between two signs of life during one message.
const progressInterval = 20 * time.Millisecond

// Progress answers a long message while it arrives, since the client's heartbeats are stuck behind it.
func (l *Line) Progress() {
	if l.numbered && time.Since(l.lastProgress) >= progressInterval {
		l.lastProgress = time.Now()
		l.appendAck()
		l.output.Flush()
	}
}

// Acked takes the client's count of what it has got.
func (l *Line) Acked(position int64) {
	l.output.Ack(position)
	l.acknowledge(true) // so that an idle client's buffer empties too
}

func (l *Line) acknowledge(promptly bool) {
	if l.counted && l.receipts.Due(l.receipts.Position, promptly) {
		l.appendAck()
	}
}

func (l *Line) appendAck() {
	if l.hasWithheld.Load() { // the position includes a message that has not been served
		return
	}
	l.output.Append(func(dst []byte) []byte { return l.hub.codec.AppendAck(dst, l.receipts.Position) })
}

// LastWord sends a message, and gives it a moment to arrive before the reader gives up.
func (l *Line) LastWord(write func(dst []byte) []byte) {
	l.output.Append(write)
	l.finish()
	<-l.ctx.Done()
}
