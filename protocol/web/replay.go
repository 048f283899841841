package web

import (
	"errors"
	"io"
	"sync"
)

// replayable keeps what has been read of a request's body, so that the request can be sent again. It reads no further
// than a leader does, so the leader's limits bound it. A reader of an earlier sending may still be at work.
type replayable struct {
	mu   sync.Mutex
	body io.Reader
	kept []byte
	// read counts what has been read, which beyond the limit is no longer kept.
	read, limit int64
	err         error
}

var errNotKept = errors.New("the request's body is too large to be sent again")

// isWhole reports whether a new reader would get all of the body.
func (b *replayable) isWhole() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.read == int64(len(b.kept))
}

// open returns a reader from the start, and sets how much is kept. Closing the reader does nothing.
func (b *replayable) open(limit int64) io.ReadCloser {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limit = max(limit, b.limit)
	return io.NopCloser(&replay{of: b})
}

// readAhead reads and keeps the first bytes. A later reader meets any error again.
func (b *replayable) readAhead(bytes int64) { _, _ = io.CopyN(io.Discard, b.open(bytes), bytes) }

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
	b.read += int64(n)
	if b.read <= b.limit && position == int64(len(b.kept)) {
		b.kept = append(b.kept, dst[:n]...)
	} else {
		b.kept = nil
	}
	return n, b.err
}
