package stream

import (
	"io"
	"slices"
	"time"
)

// Conn is what an [Output] needs of a connection.
type Conn interface {
	io.WriteCloser
	SetWriteDeadline(time.Time) error
}

// CloseWrite ends the sending half of a connection, or all of it if it has no halves.
func CloseWrite(conn Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

// writer writes to one connection.
type writer struct {
	conn    Conn
	timeout time.Duration
	raw     rawWriter
	// isBusy is set while a goroutine uses the writer, which only one may. Output.mu guards it.
	isBusy bool
}

// write sends data in parts with a timeout each, so that a slow peer is not taken for one that has stopped.
func (w *writer) write(data []byte) error {
	for part := range slices.Chunk(data, backlogBytes) {
		if err := w.conn.SetWriteDeadline(time.Now().Add(w.timeout)); err != nil {
			return err
		}
		if _, err := w.conn.Write(part); err != nil {
			return err
		}
	}
	_ = w.conn.SetWriteDeadline(time.Time{}) // fails only on a closed connection
	return nil
}
