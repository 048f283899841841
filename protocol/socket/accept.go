package socket

import (
	"net"
	"sync"
)

// listeners are those that a [Server] serves by itself, and closes when it stops.
type listeners struct {
	mu       sync.Mutex
	all      []net.Listener
	isClosed bool
}

// add closes a listener that comes too late.
func (l *listeners) add(listener net.Listener) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all, listener)
	if l.isClosed {
		_ = listener.Close() // and its Accept says so
	}
}

func (l *listeners) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isClosed = true
	for _, listener := range l.all {
		_ = listener.Close() // at worst it is closed already
	}
}
