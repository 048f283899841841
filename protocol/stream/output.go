// Package stream carries a protocol's messages over a connection, and over its
// successors without loss. It knows nothing of what a message looks like.
//
// From [Output.Begin] on, each side numbers the bytes that it sends and keeps
// those that the other has not acknowledged. After a break the sides tell each
// other how many bytes of whole messages they have got, and each sends the
// rest. If that is no longer kept, [Output.Resume] fails: there is never a gap.
package stream

import (
	"context"
	"errors"
	"io"
	"math"
	"sync"
	"time"
)

// backlogBytes is how much may wait for the connection before senders do.
const backlogBytes = 256 << 10

// ErrClosed ends the waits on a closed output.
var ErrClosed = errors.New("the stream is closed")

// Conn is what an [Output] needs of a connection.
type Conn interface {
	io.WriteCloser
	SetWriteDeadline(time.Time) error
}

// Output is the sending half. Messages collect in a buffer, so that all which
// are ready go out in one write. Its methods are safe for concurrent use.
type Output struct {
	mu sync.Mutex
	// link is nil between connections.
	link *link
	// pending is nil while nothing waits; it ends at the position end.
	pending *buffer
	end     int64
	recovery
	// finishing ends the connection's sending half once all is written.
	finishing, closed bool
	// changed wakes those who wait for room.
	changed chan struct{}
}

// link is one connection. At most one goroutine writes to it.
type link struct {
	conn    Conn
	timeout time.Duration
	raw     rawWriter
	writing bool
}

// Attach writes to conn from now on. A write that makes no headway for the
// timeout, or fails, closes conn; its reader then calls [Output.Detach].
func (o *Output) Attach(conn Conn, timeout time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.attach(conn, timeout)
}

func (o *Output) attach(conn Conn, timeout time.Duration) {
	o.link = &link{conn: conn, timeout: timeout}
	o.link.raw.init(conn)
}

// Detach holds messages back until the next connection.
func (o *Output) Detach() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.link = nil
	o.announce()
}

// Close drops all messages, and those yet to come.
func (o *Output) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.link, o.pending, o.recovery, o.closed = nil, nil, recovery{}, true
	o.announce()
}

// Append adds whole messages, without sending them. It returns the position of their end.
func (o *Output) Append(write func(dst []byte) []byte) (end int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.append(write)
	return o.end
}

func (o *Output) append(write func(dst []byte) []byte) {
	if o.closed || o.finishing {
		return
	}
	if o.pending == nil {
		o.pending = newBuffer()
	}
	before := len(o.pending.data)
	o.pending.data = write(o.pending.data)
	o.end += int64(len(o.pending.data) - before)
}

// Flush sends what has been added. It never waits for the network.
func (o *Output) Flush() {
	o.mu.Lock()
	l := o.link
	if l == nil || l.writing || o.pending == nil {
		o.mu.Unlock()
		return
	}
	l.writing = true
	chunk := o.take()
	o.mu.Unlock()
	if n := l.raw.tryWrite(chunk.data); n < len(chunk.data) {
		go o.write(l, chunk, n)
	} else if chunk = o.next(l, chunk); chunk != nil {
		go o.write(l, chunk, 0)
	}
}

// FlushSoon is Flush by another goroutine, which lets a run of messages share a write.
func (o *Output) FlushSoon() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.startWriter()
}

// Finish sends what has been added, and then ends the sending half of the connection.
func (o *Output) Finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.finishing = true
	o.startWriter()
}

func (o *Output) startWriter() {
	if l := o.link; l != nil && !l.writing {
		l.writing = true
		go func() { o.write(l, o.next(l, nil), 0) }()
	}
}

func (o *Output) take() (chunk *buffer) {
	chunk, o.pending = o.pending, nil
	o.retain(chunk.data, o.end)
	o.announce()
	return chunk
}

// next gives back a written chunk and returns the following. With nil, the
// caller is no longer the link's writer.
func (o *Output) next(l *link, written *buffer) *buffer {
	written.release()
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.link != l:
	case o.pending != nil:
		return o.take()
	case o.finishing:
		go func() { _ = CloseWrite(l.conn) }() // TLS may block; a failure shows at the reader
	default:
		l.writing = false
		o.announce()
	}
	return nil
}

// write runs until nothing is pending or the connection fails.
func (o *Output) write(l *link, chunk *buffer, done int) {
	for ; chunk != nil; chunk, done = o.next(l, chunk), 0 {
		for rest := chunk.data[done:]; len(rest) > 0; rest = rest[min(len(rest), backlogBytes):] {
			err := l.conn.SetWriteDeadline(time.Now().Add(l.timeout))
			if err == nil {
				_, err = l.conn.Write(rest[:min(len(rest), backlogBytes)])
			}
			if err != nil {
				_ = l.conn.Close()
				o.abandon(l)
				return
			}
		}
		_ = l.conn.SetWriteDeadline(time.Time{}) // fails only on a closed connection
	}
}

func (o *Output) abandon(l *link) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.link == l {
		o.link = nil
		o.announce()
	}
}

// CloseWrite ends the sending half of a connection, or all of it if it has no halves.
func CloseWrite(conn Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

// Room waits until the backlog is short and half the recovery buffer is free.
// Those who start exchanges call it.
func (o *Output) Room(ctx context.Context) error { return o.RoomWithin(ctx, math.MaxInt64) }

// RoomWithin is Room for an output that should hold no more than about so many bytes.
func (o *Output) RoomWithin(ctx context.Context, bytes int64) error {
	return o.await(ctx, func() bool {
		isWriting := o.pending != nil || o.link != nil && o.link.writing
		if o.isBackedUp() || isWriting && bytes < 2*backlogBytes {
			return false
		}
		window := min(o.keep/2, max(bytes, MinRecoveryBytes/2))
		return o.keep == 0 || o.end-o.acked < window
	})
}

// Drain waits until the backlog is short, or the connection is gone. The reader
// calls it, which cannot wait for acknowledgements since it is the one to read them.
func (o *Output) Drain(ctx context.Context) error {
	return o.await(ctx, func() bool { return !o.isBackedUp() || o.link == nil })
}

func (o *Output) isBackedUp() bool { return o.pending != nil && len(o.pending.data) >= backlogBytes }

func (o *Output) await(ctx context.Context, ready func() bool) error {
	for {
		o.mu.Lock()
		if closed := o.closed; closed || ready() {
			if o.mu.Unlock(); closed {
				return ErrClosed
			}
			return nil
		}
		if o.changed == nil {
			o.changed = make(chan struct{})
		}
		changed := o.changed
		if o.pending != nil {
			o.startWriter()
		}
		o.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (o *Output) announce() {
	if o.changed != nil {
		close(o.changed)
		o.changed = nil
	}
}
