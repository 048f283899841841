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
	requests *handover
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

// handover is a listener for connections that are open already.
type handover struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

// Close is called once, as [http.Server] does.
func (h *handover) Close() error {
	close(h.closed)
	return nil
}

func (h *handover) Addr() net.Addr { return new(net.TCPAddr) }
