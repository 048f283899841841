package socket

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// connection is the goroutine that reads one socket. It serves the requests
// itself, which keeps their order.
type connection struct {
	*channel
	socket net.Conn
	reader sockwire.Reader
	// numbered is set once frames count towards recovery.
	numbered bool
	served   bool
	// session is that of the last request.
	session *broker.Session
	units   unitCache
}

func newConnection(s *Server, conn net.Conn) *connection {
	c := &connection{channel: newChannel(s, conn), socket: conn}
	c.reader = sockwire.Reader{MaxBytes: s.config.MaxFrameBytes, Timeout: s.config.NetworkTimeout, IdleTimeout: s.config.NetworkTimeout}
	c.reader.Vouch = func(secret []byte) bool { _, err := c.find(secret); return err == nil }
	c.reader.Init(conn)
	c.reading.Lock()
	return c
}

// serve runs with c.reading held, and releases that when the connection is over.
func (c *connection) serve() {
	err := c.read()
	if err == nil {
		c.server.running.Go(c.serve)
		return
	}
	defer c.reading.Unlock()
	defer c.interrupt(c.socket)
	defer func() { _ = c.socket.Close() }() // at worst it is closed already
	if _, isNetwork := errors.AsType[net.Error](err); !isNetwork && !errors.Is(err, io.EOF) && c.ctx.Err() == nil {
		c.server.broker.Logger().Info("a SOCKET connection is closed", "from", c.socket.RemoteAddr(), "cause", err)
		if errors.Is(err, sockwire.ErrProtocol) { // a resume would bring the same frame again
			c.end(qos.ErrSessionLost.Errorf("%v", err))
		}
	}
}

// progressInterval is the least time between two signs of life during one frame.
const progressInterval = 20 * time.Millisecond

// beginNumbering also answers a long frame while it arrives, since the client's
// heartbeats are stuck behind it.
func (c *connection) beginNumbering() {
	var last time.Time
	c.numbered, c.reader.Progress = true, func() {
		if time.Since(last) >= progressInterval {
			last = time.Now()
			c.output.Append(func(dst []byte) []byte { return sockwire.AppendAck(dst, c.receipts.Position) })
			c.output.Flush()
		}
	}
}

// read sends the answers whenever it has served all requests that have come. It
// returns nil to go on in a new goroutine: a login or a subscribe grows the
// stack, which would be half of what an idle connection holds.
func (c *connection) read() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.broker.Logger().Error("a request has panicked", "cause", cause, "stack", string(debug.Stack()))
			c.end(nil)
			err = c.ctx.Err()
		}
	}()
	for grown := false; ; {
		f, err := c.reader.Buffered()
		if f == nil && err == nil {
			c.acknowledge(false)
			c.output.Flush()
			if err = c.output.Drain(c.ctx); err != nil || grown {
				return err
			}
			f, err = c.reader.Next()
		}
		if err != nil {
			return err
		}
		if c.numbered {
			c.count(f)
		}
		grown = grown || string(f.Method) == sockwire.Connect || string(f.Method) == sockwire.Subscribe
		if err := c.handle(f); err != nil {
			return err
		}
		c.served = true
	}
}

func (c *connection) count(f *sockwire.Frame) {
	if c.receipts.Position == 0 {
		c.mu.Lock()
		c.resumable = true // not sooner, or an abandoned login would keep its session
		c.mu.Unlock()
	}
	c.receipts.Position += int64(f.Size)
}

func (c *connection) acknowledge(promptly bool) {
	if c.numbered && c.receipts.Due(c.receipts.Position, promptly) {
		c.output.Append(func(dst []byte) []byte { return sockwire.AppendAck(dst, c.receipts.Position) })
	}
}

// handle returns an error only if the connection is to be closed.
func (c *connection) handle(f *sockwire.Frame) error {
	if f.Kind != sockwire.Request {
		c.answered(f)
		return nil
	}
	var err error
	switch string(f.Method) {
	case sockwire.PublishOneway:
		c.publishOneway(f)
	case sockwire.Publish, sockwire.PublishArr:
		err = c.publish(f)
	case sockwire.Connect:
		err = c.connect(f)
	case sockwire.Disconnect:
		err = c.disconnect(f)
	case sockwire.Ping:
		err = c.ping(f)
	case sockwire.Subscribe, sockwire.UnSubscribe, sockwire.Erase, sockwire.Get:
		err = c.query(f)
	case sockwire.Ack:
		c.output.Ack(f.Position())
		c.acknowledge(true) // so that an idle client's buffer empties too
	default:
		op, known := operation.Control[string(f.Method)]
		if !known {
			return fmt.Errorf("%w: the method %.40q is unknown", sockwire.ErrProtocol, f.Method)
		}
		err = c.control(f, op)
	}
	if err != nil {
		c.fail(f, err)
	}
	return nil
}

// answer appends the answer to f, with the units that write adds.
func (ch *channel) answer(f *sockwire.Frame, write func([]byte) []byte) {
	ch.output.Append(func(dst []byte) []byte {
		return sockwire.End(write(sockwire.Start(dst, sockwire.Answer, f.ID, f.Method, f.Session)), len(dst))
	})
}

func (ch *channel) answerText(f *sockwire.Frame, text string) {
	ch.answer(f, func(dst []byte) []byte { return sockwire.AppendUnit(dst, text, "", nil) })
}

func (ch *channel) fail(f *sockwire.Frame, err error) {
	ch.output.Append(func(dst []byte) []byte { return ch.appendException(dst, f.ID, f.Method, f.Session, err) })
}

// find returns the session of a secret. A peer that shows one is no stranger any more.
func (c *connection) find(secret []byte) (*broker.Session, error) {
	if c.session != nil && c.session.HasSecret(secret) {
		return c.session, nil
	}
	s, err := c.server.broker.Session(string(secret))
	if err == nil {
		c.session = s
		c.trust()
	}
	return s, err
}

func (c *connection) trust() { c.reader.Vouch, c.reader.IdleTimeout = nil, 0 }

func (c *connection) origin() netip.Addr {
	if tcp, ok := c.socket.RemoteAddr().(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.IPv4Unspecified() // the zero address would be trusted
}

func (c *connection) ping(f *sockwire.Frame) error {
	c.mu.Lock()
	orphaned := len(c.sessions) == 0 && c.lastCause != nil
	c.mu.Unlock()
	if orphaned { // which makes a fail-safe Java client log in again
		return qos.ErrCallbackUnavailable.Errorf("the session of this connection has ended")
	}
	c.answerText(f, c.server.broker.Ping())
	return nil
}
