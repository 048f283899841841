package socket

import (
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"
)

// acceptPause follows a failure, such as a lack of file descriptors, that may pass.
const acceptPause = 100 * time.Millisecond

// acceptor runs listeners until it is stopped.
type acceptor struct {
	mu        sync.Mutex
	listeners []net.Listener
	stopped   bool
}

func (a *acceptor) accept(listener net.Listener, log *slog.Logger, open func(net.Conn)) error {
	a.mu.Lock()
	if a.listeners = append(a.listeners, listener); a.stopped {
		_ = listener.Close() // and Accept says so
	}
	a.mu.Unlock()
	for {
		switch conn, err := listener.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil:
			log.Warn("a connection cannot be accepted", "error", err)
			time.Sleep(acceptPause)
		default:
			open(conn)
		}
	}
}

func (a *acceptor) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopped = true
	for _, listener := range a.listeners {
		_ = listener.Close() // at worst it is closed already
	}
}
