// Package socket serves a broker over xmlBlaster's SOCKET protocol: requests
// and callbacks in both directions of one connection.
package socket

import (
	"context"
	"net"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
)

// Config holds the settings of a listener.
type Config struct {
	channel.Config
}

// Server accepts SOCKET connections.
type Server struct {
	acceptor
	broker *broker.Broker
	config Config
	hub    *channel.Hub
}

// NewServer returns a server for a broker.
func NewServer(b *broker.Broker, config Config) *Server {
	s := &Server{broker: b, config: config}
	s.hub = channel.NewHub(b, config.Config, codec{b.Node()})
	return s
}

// Serve accepts connections until the listener or the server is closed.
func (s *Server) Serve(listener net.Listener) error {
	return s.accept(listener, s.broker.Logger(), s.Open)
}

// Open serves a connection of plain frames. [Compressed] unpacks others.
func (s *Server) Open(conn net.Conn) {
	s.hub.Open(conn, func(l *channel.Line) channel.Reader { return newConnection(s, l, conn) })
}

// Shutdown sends what is pending and closes all connections, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	s.stop()
	s.hub.Shutdown(ctx)
}

// Close drops all connections, and waits for their goroutines.
func (s *Server) Close() error {
	s.stop()
	s.hub.Close()
	return nil
}

// HandOver follows that of the broker, and tells the clients to go on at the next leader, until ctx ends.
func (s *Server) HandOver(ctx context.Context) { s.hub.HandOver(ctx) }
