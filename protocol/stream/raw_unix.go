//go:build unix

package stream

import (
	"io"
	"net"
	"os"
	"syscall"
)

// A plain socket is used through its descriptor, for two things that net.Conn
// cannot do: wait for input without holding a buffer, and write only if that
// does not block, which spares an answer the hand-over to a writing goroutine.
// Other connections take the general path; the tests run over both.

// rawOf returns nil unless conn is a plain socket.
func rawOf(conn Conn) syscall.RawConn {
	socket, isSocket := conn.(syscall.Conn)
	if !isSocket {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	return raw
}

// rawWriter writes to a socket without blocking.
type rawWriter struct {
	conn syscall.RawConn
	// attempt is made only once, so that a write allocates nothing. Its argument is data, and its result written.
	attempt func(fd uintptr) bool
	data    []byte
	written int
}

func (w *rawWriter) init(conn Conn) {
	w.conn = rawOf(conn)
	w.attempt = func(fd uintptr) bool {
		w.written, _ = syscall.Write(int(fd), w.data) // the blocking write that follows meets the error again
		return true
	}
}

// tryWrite returns how much the socket has taken at once.
func (w *rawWriter) tryWrite(data []byte) int {
	if w.conn == nil {
		return 0
	}
	w.data = data
	w.written = 0
	_ = w.conn.Write(w.attempt) // as above
	w.data = nil
	return max(w.written, 0)
}

// rawReader fills an input from a socket, and holds no buffer while it waits.
type rawReader struct {
	conn    syscall.RawConn
	attempt func(fd uintptr) bool
	err     error
}

func (r *rawReader) init(conn net.Conn, in *Input) {
	r.conn = rawOf(conn)
	r.attempt = func(fd uintptr) bool {
		n, err := syscall.Read(int(fd), in.space())
		switch err {
		case syscall.EAGAIN:
			in.releaseIfEmpty()
			return false
		case syscall.EINTR:
			r.err = nil // the caller finds nothing new and fills again
		case nil:
			r.err = in.extend(n, io.EOF)
		default:
			r.err = os.NewSyscallError("read", err)
		}
		return true
	}
}

func (r *rawReader) isUsable() bool { return r.conn != nil }

func (r *rawReader) fill() error {
	if err := r.conn.Read(r.attempt); err != nil {
		return err
	}
	return r.err
}
