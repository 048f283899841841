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

// handshake dials, sends a ConnectQos, and has proceed go on with the answer.
// The link becomes the transport's if all goes well.
func (t *socketTransport) handshake(ctx context.Context, to address, login qos.Connect, proceed func(*socketLink, qos.Connected) error) error {
	dial := new(net.Dialer).DialContext
	if to.secure {
		dial = (&tls.Dialer{Config: t.session.config.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", to.url.Host)
	if err != nil {
		return to.unreachable(err)
	}
	silence := t.session.config.silence()
	l := &socketLink{to: to, conn: to.compression.Wrap(conn, 0), reader: sockwire.Reader{MaxBytes: math.MaxInt32, Timeout: silence, IdleTimeout: silence}}
	l.reader.Init(l.conn)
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
		if fresh.output.Attach(l.conn, config.silence()); fresh.numbered {
			fresh.output.Begin(nil, config.recoveryBytes)
			if err := fresh.confirm(l); err != nil {
				return err
			}
		}
		if t.granted = granted; fresh.numbered {
			t.maxFrameBytes.Store(granted.Recovery.MaxFrameBytes)
		}
		t.adopt(fresh, granted.Secret)
		return nil
	})
	return t.granted, err
}

func (t *socketTransport) reconnect(ctx context.Context, to address) (restarted bool, err error) {
	current, login := t.stream, qos.NewConnect()
	if t.granted.Recovery == nil {
		return false, qos.ErrSessionLost.Errorf("the broker does not offer reconnection")
	}
	login.Recovery = &qos.Recovery{Stream: t.granted.Recovery.Stream, Received: current.received()}
	err = t.handshake(ctx, to, login, func(l *socketLink, granted qos.Connected) error {
		if granted.Recovery == nil {
			return qos.ErrSessionLost.Errorf("the broker does not offer reconnection")
		} else if err := current.output.Resume(l.conn, t.session.config.silence(), nil, granted.Recovery.Received); err != nil {
			return qos.ErrSessionLost.Errorf("the client cannot resume without loss: %v", err)
		}
		current.output.FlushSoon()
		return nil
	})
	if !errors.Is(err, qos.ErrAccessDenied) || !t.granted.IsStored() {
		return false, err
	}
	// The broker does not know the stream, but may have stored the session.
	if _, err = t.connect(ctx, to, t.session.resumption(t.granted)); errors.Is(err, qos.ErrAccessDenied) {
		err = qos.ErrSessionLost.Errorf("the broker does not have the session any more")
	}
	return true, err
}
