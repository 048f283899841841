package stream

import "sync"

const (
	bufferBytes = 64 << 10
	// maxPooledBytes keeps the buffer of a rare large message from staying around.
	maxPooledBytes = 2 << 20
)

// buffer is lent to a connection only while it has bytes to hold.
type buffer struct{ data []byte }

var buffers = sync.Pool{New: func() any { return &buffer{make([]byte, 0, bufferBytes)} }}

func newBuffer() *buffer { return buffers.Get().(*buffer) }

// release gives the buffer back to the pool. It accepts nil.
func (b *buffer) release() {
	if b != nil && cap(b.data) <= maxPooledBytes {
		b.data = b.data[:0]
		buffers.Put(b)
	}
}
