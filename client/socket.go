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
	// link and granted belong to the session's goroutine.
	link    *socketLink
	granted qos.Connected
	// maxFrameBytes is the broker's limit, or 0 if that is unknown.
	maxFrameBytes atomic.Int64

	mu     sync.Mutex
	stream *socketStream
	secret string
	calls  map[int64]*socketCall
	// lastID counts through all streams, since a cluster knows a repeated call by its id.
	lastID int64
	// oneways is kept in a cluster. It is as bounded as the stream's recovery buffer.
	oneways deque.Deque[onewayFrame]
}

type socketCall struct {
	method string
	units  []unit
	// done carries the error; the answer is set before.
	done   chan error
	answer []unit

	// These are under the transport's mu. End is the call's position in the present stream.
	end int64
	// mayHaveArrived is set once an earlier stream may have brought it to the broker, at the time sent or later.
	mayHaveArrived bool
	sent           time.Time
}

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
	const mostHeaderBytes, mostUnitBytes = 128, 16
	size := int64(mostHeaderBytes)
	for _, u := range units {
		if size += int64(len(u.key) + len(u.qos) + len(u.content) + mostUnitBytes); strings.IndexByte(u.key, 0) >= 0 {
			return qos.ErrMalformed.Errorf("the key's tags hold a zero byte")
		}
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
	if err != nil || c.done == nil {
		return nil, err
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
	encoded, err := json.Marshal(append([]any{}, args...))
	if err != nil {
		return nil, err
	}
	answer, err := t.call(ctx, method, unit{content: encoded})
	if len(answer) == 0 {
		return nil, err
	}
	return answer[0].content, err
}

func (t *socketTransport) send(ctx context.Context, c *socketCall) (id int64, err error) {
	for {
		t.mu.Lock()
		current := t.stream
		t.mu.Unlock()
		if err := current.output.Room(ctx); t.session.Err() != nil {
			return 0, t.session.Err()
		} else if err == nil {
			break
		} else if !errors.Is(err, stream.ErrClosed) { // a closed one has been replaced
			return 0, err
		}
	}
	t.mu.Lock()
	t.lastID++
	id, output := t.lastID, &t.stream.output
	if c.done != nil {
		t.calls[id] = c
	}
	alone := len(t.calls) == 1 && c.done != nil
	t.write(id, c)
	t.mu.Unlock()
	if alone {
		output.Flush()
	} else {
		output.FlushSoon()
	}
	return id, nil
}

// write puts a new call on the present stream. The caller holds t.mu.
func (t *socketTransport) write(id int64, c *socketCall) {
	current := t.stream
	isKept := c.done == nil && current.remembersCalls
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

func copyUnits(f *sockwire.Frame) []unit {
	units := make([]unit, len(f.Units))
	for i, u := range f.Units {
		units[i] = unit{key: string(u.Key), qos: string(u.QoS), content: bytes.Clone(u.Content)}
	}
	return units
}

func (t *socketTransport) close() {
	if t.link != nil {
		t.link.close()
	}
	if t.stream != nil {
		t.stream.output.Close()
	}
}
