package socket

import (
	"cmp"
	"fmt"
	"net"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// connection is the goroutine that reads one socket. It serves the requests
// itself, which keeps their order.
type connection struct {
	*channel.Line
	server *Server
	socket net.Conn
	// codec names the node that the client has come through.
	codec  codec
	reader sockwire.Reader
	// session is that of the last request.
	session *broker.Session
	units   unitCache
	// label names the request that is being served. Without one its id does, for a client with recovery in a cluster.
	label     broker.Call
	hasOwnIDs bool
}

func newConnection(s *Server, l *channel.Line, conn net.Conn) *connection {
	c := &connection{Line: l, server: s, socket: conn}
	c.codec.node = cmp.Or(broker.ViaOf(c.Peer()), s.broker.Node())
	c.reader = sockwire.Reader{
		MaxBytes: s.config.MaxMessageBytes, Timeout: s.config.NetworkTimeout, IdleTimeout: s.config.NetworkTimeout, Progress: l.Progress,
	}
	c.reader.Vouch = func(secret []byte) bool { _, err := c.find(secret); return err == nil }
	c.reader.Init(conn)
	c.reader.Share(s.config.Intake)
	return c
}

func (c *connection) Peer() string { return c.socket.RemoteAddr().String() }

// Read moves to a new goroutine after a login or a subscribe: they grow the
// stack, which would be half of what an idle connection holds.
func (c *connection) Read() error {
	defer c.reader.Release()
	for grown := false; ; {
		f, err := c.reader.Buffered()
		if f == nil && err == nil {
			if err = c.Pause(); err != nil || grown {
				return err
			}
			f, err = c.reader.Next()
		}
		if err != nil {
			return err
		}
		if !c.Begin(len(f.Raw)) {
			continue
		}
		grown = grown || string(f.Method) == sockwire.Connect || string(f.Method) == sockwire.Subscribe
		err = c.handle(f)
		c.End()
		if err != nil {
			return err
		}
	}
}

// handle returns an error only if the connection is to be closed.
func (c *connection) handle(f *sockwire.Frame) error {
	if f.Kind != sockwire.Request {
		c.answered(f)
		return nil
	}
	if string(f.Method) == sockwire.Label {
		c.noteLabel(f)
		return nil
	}
	c.label = c.TakeLabel()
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
	case sockwire.Leave:
		c.Leave(func(dst []byte) []byte { return appendAnswer(dst, f, textUnit(qos.OK)) })
	case sockwire.Ping:
		err = c.ping(f)
	case sockwire.Subscribe, sockwire.UnSubscribe, sockwire.Erase, sockwire.Get:
		err = c.query(f)
	case sockwire.Ack:
		c.Acked(f.Position())
	default:
		op, known := operation.Control[string(f.Method)]
		if !known {
			return fmt.Errorf("%w: the method %.40q is unknown", stream.ErrProtocol, f.Method)
		}
		err = c.control(f, op)
	}
	if err != nil {
		c.Append(func(dst []byte) []byte { return c.appendOutcome(dst, f, nil, err) })
	}
	return nil
}

func (c *connection) noteLabel(f *sockwire.Frame) {
	if string(f.Session) == sockwire.Relay {
		c.CountForRelay()
		return
	}
	c.KeepLabel(broker.Call{ID: string(f.ID), IsRepeat: string(f.Session) == sockwire.Repeat})
}

// callOf returns the name by which a cluster remembers a request.
func (c *connection) callOf(f *sockwire.Frame) broker.Call {
	if c.label.ID == "" && c.hasOwnIDs {
		return broker.Call{ID: string(f.ID)}
	}
	return c.label
}

// appendOutcome appends the failure if there is one, and else the answer.
func (c *connection) appendOutcome(dst []byte, to *sockwire.Frame, units func([]byte) []byte, err error) []byte {
	switch {
	case err == nil:
		return appendAnswer(dst, to, units)
	case c.Withholds(err):
		return dst
	default:
		return c.codec.appendFailure(dst, to, err)
	}
}

// answered passes on a client's answer to an update or a ping.
func (c *connection) answered(f *sockwire.Frame) {
	err := f.Err()
	if err == nil && string(f.Method) == sockwire.Ping {
		err = c.server.broker.Reader().PingError(firstQoS(f))
	}
	c.Answered(f.Position(), err)
}

// answer adds the answer to f, with the units that write adds.
func (c *connection) answer(f *sockwire.Frame, write func([]byte) []byte) {
	c.Append(func(dst []byte) []byte { return appendAnswer(dst, f, write) })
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

func (c *connection) ping(f *sockwire.Frame) error {
	if c.IsOrphaned() { // which makes a fail-safe Java client log in again
		return qos.ErrCallbackUnavailable.Errorf("the session of this connection has ended")
	}
	c.answer(f, textUnit(c.server.broker.Ping()))
	return nil
}
