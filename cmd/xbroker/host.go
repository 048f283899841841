package main

import (
	"net"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket"
)

// host hands relayed connections to the leader's protocols.
type host struct {
	*broker.Broker
	sockets  *socket.Server
	requests *openListener
}

func (h host) Accept(protocol string, conn net.Conn) {
	if protocol == relayedSocket {
		h.sockets.Open(conn)
		return
	}
	select {
	case h.requests.conns <- conn:
	case <-h.requests.closed:
		_ = conn.Close() // nothing was written
	}
}

// openListener is a listener for connections that are open already.
type openListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func newOpenListener() *openListener {
	return &openListener{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *openListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close is called once, as [http.Server] does.
func (l *openListener) Close() error {
	close(l.closed)
	return nil
}

func (l *openListener) Addr() net.Addr { return new(net.TCPAddr) }
