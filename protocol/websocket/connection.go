package websocket

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// connection reads one carrier, and serves its requests in order. It has one session.
type connection struct {
	*channel.Line
	server  *Server
	carrier carrier
	peer    string
	route   broker.Route
	visitor Visitor
	opened  time.Time
	session *broker.Session
	// claim is for the message that is being read or served.
	claim stream.Claim
}

// request is a message of the client: a call, or without a method the answer to one of the broker.
type request struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params params          `json:"params"`
	// Repeat is set if the call has been sent before.
	Repeat bool     `json:"repeat"`
	Error  *failure `json:"error"`
	// Rejected narrows the error of an answer down to some of the updates.
	Rejected []rejection `json:"rejected"`
	size     int
}

// rejection is why a client has not taken the update at an index of the call.
type rejection struct {
	Index   int    `json:"index"`
	Message string `json:"message"`
}

func (c *connection) Peer() string { return c.peer }

func (c *connection) Read() error {
	c.claim.Intake = c.server.config.Intake
	defer c.claim.Release()
	for {
		text, err := c.readMessage()
		if err != nil {
			return err
		}
		r := &request{size: len(text) + 1}
		if err := json.Unmarshal(text, r); err != nil {
			return c.refuse("a message is not a JSON object with id, method and params: %v", err)
		}
		c.serve(r)
		c.claim.Release()
		if err := c.Pause(); err != nil {
			return err
		}
	}
}

func (c *connection) serve(r *request) {
	if !c.Begin(r.size) {
		return
	}
	defer c.End()
	if err := c.handle(r); err != nil {
		c.answer(r, nil, err)
	}
}

// call returns the name by which a cluster remembers the request.
func (r *request) call() broker.Call { return broker.Call{ID: string(r.ID), IsRepeat: r.Repeat} }

func (c *connection) readMessage() ([]byte, error) {
	limit, deadline := c.server.config.MaxMessageBytes, time.Time{}
	if c.session == nil {
		limit, deadline = min(limit, stream.StrangerBytes), c.opened.Add(c.server.config.NetworkTimeout)
	}
	_ = c.carrier.SetReadDeadline(deadline) // the read reports a closed connection
	reader, err := c.carrier.next()
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	for {
		c.claim.Set(text.Len())
		_ = c.carrier.SetReadDeadline(time.Now().Add(c.server.config.NetworkTimeout))
		switch _, err := io.CopyN(&text, reader, stream.AckBytes); {
		case int64(text.Len()) > limit:
			return nil, c.refuse("a message has more than %d bytes", limit)
		case err == io.EOF: //nolint:errorlint // one that is wrapped is the connection's, not the message's
			return text.Bytes(), nil
		case err != nil:
			return nil, err
		}
		c.Progress()
	}
}

// refuse tells a client why its connection is about to be closed, and returns that.
func (c *connection) refuse(format string, args ...any) error {
	cause := qos.ErrIllegalArgument.Errorf(format, args...)
	c.LastWord(func(dst []byte) []byte { return codec{}.AppendClosed(dst, cause) })
	return fmt.Errorf("%w: %w", stream.ErrProtocol, cause)
}

// answer does nothing for a request without an id, which wants none.
func (c *connection) answer(r *request, result any, err error) {
	if err != nil && r.ID == nil {
		c.server.broker.Logger().Debug("a oneway call is refused", "from", c.peer, "cause", err)
	}
	c.Append(func(dst []byte) []byte { return c.appendOutcome(dst, r.ID, result, err) })
}

// appendOutcome appends the answer to the request with that id, if it is to get one.
func (c *connection) appendOutcome(dst []byte, id json.RawMessage, result any, err error) []byte {
	if c.Withholds(err) || id == nil {
		return dst
	}
	return outcome(id, result, err).append(dst)
}

// run answers with what a call returns.
func (c *connection) run(r *request, waits bool, call func(context.Context) (any, error)) {
	c.Run(waits, func(ctx context.Context) func([]byte) []byte {
		result, err := call(ctx)
		return func(dst []byte) []byte { return c.appendOutcome(dst, r.ID, result, err) }
	})
}

// handle answers a request unless it fails.
func (c *connection) handle(r *request) error {
	switch r.Method {
	case "":
		c.answered(r)
	case "ack":
		position, err := get[int64](r.Params, operation.Int, "received")
		c.Acked(position)
		return err
	case "ping":
		c.answer(r, true, nil)
	case "connect":
		return c.connect(r)
	default:
		return c.inSession(r)
	}
	return nil
}

func (c *connection) answered(r *request) {
	id, _ := strconv.ParseInt(string(r.ID), 10, 64) // else 0, which no call has
	c.Answered(id, r.verdict())
}

// verdict returns what an answer says of the broker's call.
func (r *request) verdict() error {
	if r.Error == nil {
		return nil
	}
	if len(r.Rejected) == 0 {
		return rejectedFor(r.Error.Message)
	}
	rejections := make(callback.Rejections)
	for _, rejected := range r.Rejected {
		rejections[rejected.Index] = rejectedFor(rejected.Message)
	}
	return rejections
}

func rejectedFor(reason string) error { return qos.ErrUpdate.Errorf("%.1000s", reason) }
