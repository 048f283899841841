package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// ResentProperty marks a message that was published again after a fail over, or after
// a restart of the broker, which may have taken it the first time.
const ResentProperty = "__isResent"

// socketTransport speaks SOCKET. Its calls outlive connections.
type socketTransport struct {
	session *Session
	// conn and granted belong to the session's goroutine.
	conn    *socketConn
	granted qos.Connected
	// maxFrameBytes is the broker's limit, or 0 if that is unknown.
	maxFrameBytes atomic.Int64

	mu     sync.Mutex
	stream *socketStream
	secret string
	calls  map[int64]*socketCall
	// lastID counts through all streams, since a cluster knows a repeated call by its id.
	lastID int64
	// oneways has, in a cluster, the oneway publishes that are not acknowledged. The recovery buffer bounds them.
	oneways deque.Deque[onewayFrame]
}

// socketCall is a request on its way.
type socketCall struct {
	method string
	units  []unit
	// done gets the error, after the answer is set. It is nil for a oneway publish.
	done   chan error
	answer []unit

	// The rest is under the transport's mu.

	// end is the position of the call's end in the present stream.
	end int64
	// mayHaveArrived is set once an earlier stream may have brought it to the broker, at the time sent or later.
	mayHaveArrived bool
	sent           time.Time
}

func (c *socketCall) isOneway() bool { return c.done == nil }

func newSocketTransport(s *Session) *socketTransport {
	return &socketTransport{session: s, calls: make(map[int64]*socketCall)}
}

func appendFrame(dst []byte, id int64, method, secret string, units []unit) []byte {
	frame := sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), method, secret)
	for _, u := range units {
		frame = sockwire.AppendUnit(frame, u.qos, u.key, u.content)
	}
	return sockwire.End(frame, len(dst))
}

// check refuses what would make the broker close the connection.
func (t *socketTransport) check(units []unit) error {
	// These bound what a frame, and each unit in it, add to the texts.
	const (
		mostHeaderBytes = 128
		mostUnitBytes   = 16
	)
	size := int64(mostHeaderBytes)
	for _, u := range units {
		if strings.IndexByte(u.key, 0) >= 0 {
			return qos.ErrMalformed.Errorf("the key's tags hold a zero byte")
		}
		size += int64(len(u.key) + len(u.qos) + len(u.content) + mostUnitBytes)
	}
	if limit := t.maxFrameBytes.Load(); limit > 0 && size > limit {
		return qos.ErrIllegalArgument.Errorf("the request has more than %d bytes (limits.requestBytes)", limit)
	}
	return nil
}

func (t *socketTransport) call(ctx context.Context, method string, units ...unit) ([]unit, error) {
	if err := t.check(units); err != nil {
		return nil, err
	}
	c := &socketCall{method: method, units: units}
	if method != sockwire.PublishOneway {
		c.done = make(chan error, 1)
	}
	id, err := t.send(ctx, c)
	if err != nil {
		return nil, err
	}
	if c.isOneway() {
		return nil, nil
	}
	select {
	case err = <-c.done:
		return c.answer, err
	case <-ctx.Done():
		err = ctx.Err()
	case <-t.session.life.Done():
		err = t.session.Err()
	}
	if t.claim(id) == nil { // the answer has come just now
		err = <-c.done
	}
	return c.answer, err
}

func (t *socketTransport) invoke(ctx context.Context, method string, args []any) ([]byte, error) {
	encoded, err := json.Marshal(nonNil(args))
	if err != nil {
		return nil, err
	}
	answer, err := t.call(ctx, method, unit{content: encoded})
	if err != nil {
		return nil, err
	}
	if len(answer) == 0 {
		return nil, nil
	}
	return answer[0].content, nil
}

// send numbers a call and sends it. It waits while the stream has no room.
func (t *socketTransport) send(ctx context.Context, c *socketCall) (id int64, err error) {
	if err := t.awaitRoom(ctx); err != nil {
		return 0, err
	}
	t.mu.Lock()
	t.lastID++
	id = t.lastID
	if !c.isOneway() {
		t.calls[id] = c
	}
	isAlone := !c.isOneway() && len(t.calls) == 1
	output := &t.stream.output
	t.write(id, c)
	t.mu.Unlock()

	if isAlone {
		output.Flush()
	} else {
		output.FlushSoon() // so that several calls can share a write
	}
	return id, nil
}

// awaitRoom waits until the present stream can take a call.
func (t *socketTransport) awaitRoom(ctx context.Context) error {
	for {
		t.mu.Lock()
		current := t.stream
		t.mu.Unlock()
		err := current.output.Room(ctx)
		if cause := t.session.Err(); cause != nil {
			return cause
		}
		if !errors.Is(err, stream.ErrClosed) { // a closed one has been replaced
			return err
		}
	}
}

// write puts a new call on the present stream. The caller holds t.mu.
func (t *socketTransport) write(id int64, c *socketCall) {
	current := t.stream
	isKept := c.isOneway() && current.remembersCalls
	var kept []byte
	c.end = current.output.Append(func(dst []byte) []byte {
		frames := appendFrame(dst, id, c.method, t.secret, c.units)
		if isKept {
			kept = bytes.Clone(frames[len(dst):])
		}
		return frames
	})
	if kept != nil {
		t.oneways.PushBack(onewayFrame{id: id, end: c.end, bytes: kept})
	} else if current.remembersCalls {
		c.sent = time.Now()
	}
}

// claim takes a call off the list, and returns nil if it is not there.
func (t *socketTransport) claim(id int64) *socketCall {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.calls[id]
	delete(t.calls, id)
	return c
}

// answered gives a call the answer that has come on a stream.
func (t *socketTransport) answered(on *socketStream, f *sockwire.Frame) {
	err := f.Err()
	if errors.Is(err, qos.ErrHandOver) && on.remembersCalls {
		return // the call goes to the successor
	}
	c := t.claim(f.Position())
	if c == nil {
		return
	}
	if err == nil {
		c.answer = copyUnits(f)
	}
	c.done <- err
}

// copyUnits returns the units of a frame, whose own bytes last only until the next frame is read.
func copyUnits(f *sockwire.Frame) []unit {
	units := make([]unit, len(f.Units))
	for i, u := range f.Units {
		units[i] = unit{key: string(u.Key), qos: string(u.QoS), content: bytes.Clone(u.Content)}
	}
	return units
}

func (t *socketTransport) close() {
	if t.conn != nil {
		t.conn.close()
	}
	if t.stream != nil {
		t.stream.output.Close()
	}
}
