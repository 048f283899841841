// Package socket serves a broker over xmlBlaster's SOCKET protocol: requests
// and callbacks in both directions of one connection.
package socket

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
)

// Config holds the settings of a listener. Begin with [DefaultConfig].
type Config struct {
	MaxFrameBytes int64
	// NetworkTimeout bounds a pause within a frame or before a login, and a
	// write that makes no headway.
	NetworkTimeout time.Duration
	// These bound the wait for a client's answer, unless its callback sets its
	// own. Zero or less is no bound.
	PingResponseTimeout, UpdateResponseTimeout time.Duration
	Compression                                sockwire.Compression
	MinCompressedBytes                         int
	// MaxRecoveryTimeout caps the time that a client may stay away and resume
	// without loss. Zero or less refuses recovery.
	MaxRecoveryTimeout time.Duration
	// RecoveryBytes bounds what is kept for each such client.
	RecoveryBytes int64
}

// DefaultConfig returns the standard settings.
func DefaultConfig() Config {
	return Config{
		MaxFrameBytes: 32 << 20, NetworkTimeout: time.Minute, PingResponseTimeout: time.Minute,
		MaxRecoveryTimeout: 5 * time.Minute, RecoveryBytes: stream.DefaultRecoveryBytes,
	}
}

// Server accepts SOCKET connections.
type Server struct {
	broker  *broker.Broker
	config  Config
	streams streams
	running sync.WaitGroup

	mu        sync.Mutex
	listeners []net.Listener
	channels  map[*channel]struct{}
	closed    bool
}

// NewServer returns a server for a broker.
func NewServer(b *broker.Broker, config Config) *Server {
	return &Server{broker: b, config: config, channels: make(map[*channel]struct{}), streams: streams{epoch: rand.Text()}}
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
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = conn.Close() // nothing was written
		return
	}
	c := newConnection(s, conn)
	s.channels[c.channel] = struct{}{}
	s.running.Go(c.serve)
}

func (s *Server) forget(ch *channel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.channels, ch)
}

// Shutdown sends what is pending and closes all connections, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	for _, ch := range s.stop() {
		ch.finish()
	}
	stop := context.AfterFunc(ctx, func() { _ = s.Close() })
	defer stop()
	s.running.Wait()
	return s.Close()
}

// Close drops all connections, and waits for their goroutines.
func (s *Server) Close() error {
	for _, ch := range s.stop() {
		ch.end(nil)
	}
	s.running.Wait()
	return nil
}

func (s *Server) stop() (channels []*channel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, listener := range s.listeners {
		_ = listener.Close() // at worst it is closed already
	}
	for ch := range s.channels {
		channels = append(channels, ch)
	}
	return channels
}
