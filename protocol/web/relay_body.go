package web

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/xbroker/xbroker/protocol/stream"
)

// replayable keeps what has been read of a request's body, so that the request can be sent again.
// A reader of an earlier sending may still be at work.
type replayable struct {
	body io.Reader
	// room is shared by all requests, and has the bytes that they may still keep beyond a small body each.
	room *atomic.Int64
	// charged is what this one has taken of that, and -1 once it has been released.
	charged atomic.Int64

	mu   sync.Mutex
	kept []byte
	// read counts what has been read. If that is more than is kept, the room has run out.
	read int64
	err  error
}

var errNotKept = errors.New("the request's body is too large to be sent again")

// isWhole reports whether a new reader would get all of the body.
func (b *replayable) isWhole() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.read == int64(len(b.kept))
}

// open returns a reader from the start. Closing it does nothing.
func (b *replayable) open() io.ReadCloser { return io.NopCloser(&replay{of: b}) }

// readAhead reads and keeps a small body. A later reader meets any error again.
func (b *replayable) readAhead() { _, _ = io.CopyN(io.Discard, b.open(), stream.MaxBytesBeforeLogin) }

// release gives the room back. It does not wait for a reader.
func (b *replayable) release() { b.room.Add(max(b.charged.Swap(-1), 0)) }

// charge reports whether there was room for more bytes.
func (b *replayable) charge(bytes int64) bool {
	charged := b.charged.Load()
	hasRoom := b.room.Add(-bytes) >= 0
	if hasRoom && charged >= 0 && b.charged.CompareAndSwap(charged, charged+bytes) {
		return true
	}
	b.room.Add(bytes)
	return false
}

type replay struct {
	of       *replayable
	position int64
}

func (r *replay) Read(dst []byte) (int, error) {
	n, err := r.of.readAt(dst, r.position)
	r.position += int64(n)
	return n, err
}

func (b *replayable) readAt(dst []byte, position int64) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case position < int64(len(b.kept)):
		return copy(dst, b.kept[position:]), nil
	case position < b.read:
		return 0, errNotKept
	case b.err != nil:
		return 0, b.err
	}
	var n int
	n, b.err = b.body.Read(dst)
	b.keep(dst[:n])
	return n, b.err
}

// keep adds to the copy, or drops all of it when the room runs out. The caller holds b.mu.
func (b *replayable) keep(more []byte) {
	wasWhole := b.read == int64(len(b.kept))
	b.read += int64(len(more))
	isSmall := b.read <= stream.MaxBytesBeforeLogin
	if wasWhole && (isSmall || b.charge(int64(len(more)))) {
		b.kept = append(b.kept, more...)
		return
	}
	b.kept = nil
	b.release()
}
