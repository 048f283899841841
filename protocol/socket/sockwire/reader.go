package sockwire

import (
	"fmt"
	"net"
	"time"

	"github.com/xbroker/xbroker/protocol/stream"
)

// Reader cuts a connection's bytes into frames.
type Reader struct {
	// MaxBytes bounds a frame.
	MaxBytes int64
	// Vouch, if set, must accept the session field of a frame beyond [stream.StrangerBytes].
	Vouch func(session []byte) bool
	// Timeout bounds a pause within a frame, and IdleTimeout one between frames.
	// Zero is no bound.
	Timeout, IdleTimeout time.Duration
	// Progress, if set, is called when more of a frame has come, but not all.
	Progress func()

	conn     net.Conn
	input    stream.Input
	frame    Frame
	deadline bool
}

// Init prepares the reader for a connection.
func (r *Reader) Init(conn net.Conn) {
	r.conn = conn
	r.input.Init(conn)
}

// Share has large frames wait for room in an intake, until [Reader.Release] is called.
func (r *Reader) Share(intake *stream.Intake) { r.input.Claim.Intake = intake }

// Release gives back what the reader has of its intake.
func (r *Reader) Release() { r.input.Claim.Release() }

// Buffered returns the next frame if all of it has come, else nil. The frame is
// valid until the next call of any method.
func (r *Reader) Buffered() (*Frame, error) {
	f, err := r.parse()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", stream.ErrProtocol, err)
	}
	return f, nil
}

func (r *Reader) parse() (*Frame, error) {
	data := r.input.Bytes()
	if len(data) < lengthBytes {
		return nil, nil
	}
	length, ok := parseNumber(data[:lengthBytes])
	switch {
	case !ok || length < headerBytes && length != lengthBytes:
		return nil, errLength
	case length > r.MaxBytes:
		return nil, fmt.Errorf("a frame has %d bytes; the limit is %d", length, r.MaxBytes)
	case length > stream.StrangerBytes && r.Vouch != nil && len(data) > headerBytes+maxFieldBytes:
		if _, err := r.frame.parseHeader(data); err != nil || !r.Vouch(r.frame.Session) {
			return nil, fmt.Errorf("a frame without a session has %d bytes; the limit is %d", length, stream.StrangerBytes)
		}
	}
	if length > int64(len(data)) {
		return nil, nil
	}
	r.input.Consume(int(length))
	return &r.frame, r.frame.Parse(data[:length])
}

// Next waits for the next frame.
func (r *Reader) Next() (*Frame, error) {
	for filled := false; ; filled = true {
		if f, err := r.Buffered(); f != nil || err != nil {
			return f, err
		} else if filled && r.Progress != nil {
			r.Progress()
		}
		// The last frame must not keep a buffer alive that the input gives back.
		if clear(r.frame.Units[:cap(r.frame.Units)]); cap(r.frame.Units) > 1 {
			r.frame.Units = nil
		}
		r.frame = Frame{Units: r.frame.Units}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

func (r *Reader) fill() error {
	timeout, deadline := r.IdleTimeout, time.Time{}
	if len(r.input.Bytes()) > 0 {
		timeout = r.Timeout
	}
	if timeout > 0 {
		deadline = time.Now().Add(timeout)
	}
	if timeout > 0 || r.deadline {
		_ = r.conn.SetReadDeadline(deadline) // the read reports a closed connection
	}
	r.deadline = timeout > 0
	return r.input.Fill()
}

// Rest returns the bytes that have come after the last frame.
func (r *Reader) Rest() []byte { return r.input.Bytes() }
