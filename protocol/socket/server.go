// Package socket serves a broker over xmlBlaster's SOCKET protocol: requests
// and callbacks in both directions of one connection.
package socket

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// Config holds the settings of a listener.
type Config struct {
	channel.Config
	Compression        sockwire.Compression
	MinCompressedBytes int
}

// Server accepts SOCKET connections.
type Server struct {
	broker *broker.Broker
	config Config
	codec  codec
	hub    *channel.Hub

	mu        sync.Mutex
	listeners []net.Listener
	closed    bool
}

// NewServer returns a server for a broker.
func NewServer(b *broker.Broker, config Config) *Server {
	s := &Server{broker: b, config: config, codec: codec{b.Node()}}
	s.hub = channel.NewHub(b, config.Config, s.codec)
	return s
}

// acceptPause follows a failure, such as a lack of file descriptors, that may pass.
const acceptPause = 100 * time.Millisecond

// Serve accepts connections until the listener or the server is closed.
func (s *Server) Serve(listener net.Listener) error {
	s.mu.Lock()
	if s.listeners = append(s.listeners, listener); s.closed {
		_ = listener.Close() // and Accept says so
	}
	s.mu.Unlock()
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return err
		} else if err != nil {
			s.broker.Logger().Warn("a connection cannot be accepted", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		s.open(s.config.Compression.Wrap(conn, s.config.MinCompressedBytes))
	}
}

func (s *Server) open(conn net.Conn) {
	s.hub.Open(conn, func(l *channel.Line) channel.Reader { return newConnection(s, l, conn) })
}

// Shutdown sends what is pending and closes all connections, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stop()
	s.hub.Shutdown(ctx)
	return nil
}

// Close drops all connections, and waits for their goroutines.
func (s *Server) Close() error {
	s.stop()
	s.hub.Close()
	return nil
}

func (s *Server) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, listener := range s.listeners {
		_ = listener.Close() // at worst it is closed already
	}
}
