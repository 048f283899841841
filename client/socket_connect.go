package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"math"
	"net"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// socketLink is one connection.
type socketLink struct {
	to     address
	conn   net.Conn
	reader sockwire.Reader
}

func (l *socketLink) close() { _ = l.conn.Close() } // nothing depends on how that goes

func (t *socketTransport) dial(ctx context.Context, to address) (*socketLink, error) {
	dial := new(net.Dialer).DialContext
	if to.secure {
		dial = (&tls.Dialer{Config: t.session.config.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", to.url.Host)
	if err != nil {
		return nil, to.unreachable(err)
	}
	silence := t.session.config.silence()
	l := &socketLink{to: to, conn: to.compression.Wrap(conn, 0)}
	l.reader = sockwire.Reader{MaxBytes: math.MaxInt32, Timeout: silence, IdleTimeout: silence}
	l.reader.Init(l.conn)
	return l, nil
}

// ping has a connection of its own, since a login with recovery must be the first frame.
func (t *socketTransport) ping(ctx context.Context, to address) error {
	l, err := t.dial(ctx, to)
	if err != nil {
		return err
	}
	defer l.close()
	defer context.AfterFunc(ctx, l.close)()
	if _, err := l.conn.Write(appendFrame(nil, 0, sockwire.Ping, "", nil)); err != nil {
		return to.unreachable(err)
	}
	f, err := l.reader.Next()
	if err != nil {
		return to.unreachable(cmp.Or(ctx.Err(), err))
	}
	return unlessFromBroker(f.Err())
}

// handshake dials, sends a ConnectQos, and has proceed go on with the answer.
// The link becomes the transport's if all goes well.
func (t *socketTransport) handshake(ctx context.Context, to address, login qos.Connect, proceed func(*socketLink, qos.Connected) error) error {
	l, err := t.dial(ctx, to)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, l.close)()

	granted, err := l.connect(login)
	if err == nil {
		err = proceed(l, granted)
	}
	if err != nil {
		l.close()
		return err
	}
	t.link = l
	return nil
}

func (l *socketLink) connect(login qos.Connect) (qos.Connected, error) {
	_, err := l.conn.Write(appendFrame(nil, 0, sockwire.Connect, "", []unit{{qos: login.XML()}}))
	for err == nil {
		var f *sockwire.Frame
		if f, err = l.reader.Next(); err != nil || string(f.Method) != sockwire.Connect {
			continue
		} else if f.Kind == sockwire.Exception || len(f.Units) == 0 {
			return qos.Connected{}, cmp.Or(f.Err(), qos.ErrInternal.Errorf("the answer to the login is empty"))
		}
		return reader.Connected(string(f.Units[0].QoS))
	}
	return qos.Connected{}, l.to.unreachable(err)
}

func (t *socketTransport) connect(ctx context.Context, to address, login qos.Connect) (qos.Connected, error) {
	config := &t.session.config
	if login.Callback != nil {
		login.Callback.Type = qos.CallbackSocket
	}
	if login.Recovery = nil; config.reconnectionTimeout > 0 {
		login.Recovery = &qos.Recovery{Timeout: config.reconnectionTimeout}
	}
	err := t.handshake(ctx, to, login, func(l *socketLink, granted qos.Connected) error {
		fresh := &socketStream{transport: t, numbered: granted.Recovery != nil}
		fresh.remembersCalls = fresh.numbered && granted.Lease > 0
		if fresh.output.Attach(l.conn, config.silence()); fresh.numbered {
			fresh.output.Begin(nil, config.recoveryBytes)
			if err := fresh.confirm(l); err != nil {
				return err
			}
		}
		if t.granted = granted; fresh.numbered {
			t.maxFrameBytes.Store(granted.Recovery.MaxFrameBytes)
		}
		t.session.lease.Store(int64(granted.Lease))
		t.adopt(fresh, granted.Secret)
		return nil
	})
	return t.granted, err
}

func (t *socketTransport) reconnect(ctx context.Context, to address) (restarted bool, err error) {
	if t.granted.Recovery == nil {
		return false, errNoRecovery
	}
	if !t.stream.isSpent {
		err = t.resume(ctx, to)
		if !errors.Is(err, qos.ErrAccessDenied) || !t.granted.IsStored() {
			return false, err
		}
	}
	// The broker does not know the stream, but may have stored the session.
	_, err = t.connect(ctx, to, t.session.resumption(t.granted))
	if errors.Is(err, qos.ErrAccessDenied) {
		return true, errSessionUnknown
	}
	return true, err
}

var errNoRecovery = qos.ErrSessionLost.Errorf("the broker does not offer reconnection")

// resume carries the present stream on over a new connection.
func (t *socketTransport) resume(ctx context.Context, to address) error {
	current := t.stream
	login := qos.NewConnect()
	login.Recovery = &qos.Recovery{Stream: t.granted.Recovery.Stream, Received: current.received()}
	err := t.handshake(ctx, to, login, func(l *socketLink, granted qos.Connected) error {
		if granted.Recovery == nil {
			return errNoRecovery
		}
		err := current.output.Resume(l.conn, t.session.config.silence(), nil, granted.Recovery.Received)
		if err != nil {
			return qos.ErrSessionLost.Errorf("the client cannot resume without loss: %v", err)
		}
		current.output.FlushSoon()
		return nil
	})
	// A silent node may pass the request on later. If the stream had gone on by then, that would end the session.
	if err != nil && ctx.Err() != nil && current.remembersCalls {
		current.isSpent = true
	}
	return err
}
