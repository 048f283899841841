package protocol

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"
)

// Handle returns a service that runs serve for each connection, in a goroutine of its own.
// The connection is closed when serve returns or panics. Shutdown closes it at once, and ends ctx.
func Handle(log *slog.Logger, serve func(ctx context.Context, conn net.Conn)) Service {
	h := &handler{log: log, serve: serve}
	h.life, h.stop = context.WithCancel(context.Background())
	return h
}

type handler struct {
	log   *slog.Logger
	serve func(context.Context, net.Conn)
	life  context.Context
	stop  context.CancelFunc

	// mu keeps a connection from starting once Shutdown waits.
	mu      sync.Mutex
	running sync.WaitGroup
}

func (h *handler) Open(conn net.Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	hangUp := func() { _ = conn.Close() } // nothing depends on how that goes
	if h.life.Err() != nil {
		hangUp()
		return
	}
	h.running.Go(func() {
		ctx, cancel := context.WithCancel(h.life)
		defer cancel()
		defer h.logPanic()
		context.AfterFunc(ctx, hangUp)
		h.serve(ctx, conn)
	})
}

// logPanic keeps a panic from ending more than its connection. It must be deferred.
func (h *handler) logPanic() {
	if cause := recover(); cause != nil {
		h.log.Error("a request has panicked", "cause", cause, "stack", string(debug.Stack()))
	}
}

func (h *handler) Shutdown(context.Context) {
	h.mu.Lock()
	h.stop()
	h.mu.Unlock()
	h.running.Wait()
}

// acceptPause follows a failure that may pass, such as a lack of file descriptors.
const acceptPause = 100 * time.Millisecond

// Accept gives each connection of a listener to open, until the listener is closed.
func Accept(listener net.Listener, log *slog.Logger, open func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			log.Warn("a connection cannot be accepted", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		open(conn)
	}
}

// WithPeer returns a connection whose remote address names a client, as the RemoteAddr of an HTTP request does.
// It is for a connection that has come through [Env.HTTP].
func WithPeer(conn net.Conn, peer string) net.Conn { return peerConn{conn, peerAddr(peer)} }

type peerConn struct {
	net.Conn
	peer net.Addr
}

func (c peerConn) RemoteAddr() net.Addr { return c.peer }

type peerAddr string

func (peerAddr) Network() string  { return "peer" }
func (a peerAddr) String() string { return string(a) }
