package server

import (
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/broker/memory"
)

// refusalReportInterval keeps a flood of connections from flooding the log.
const refusalReportInterval = 10 * time.Second

// reservedConnections are accepted whatever the memory says, so that an operator can come and make room.
const reservedConnections = 16

// limitedListener closes the connections beyond its limit or the budget of
// memory at once, so that their clients do not wait in vain.
type limitedListener struct {
	*net.TCPListener
	limit int64
	// memory is the budget, or 0.
	memory  int64
	log     *slog.Logger
	open    atomic.Int64
	reports rate.Sometimes
}

func newLimitedListener(tcp *net.TCPListener, c *Config) *limitedListener {
	return &limitedListener{
		TCPListener: tcp,
		limit:       c.MaxConnections,
		memory:      c.Broker.Limits.Memory,
		log:         c.Broker.Logger,
		reports:     rate.Sometimes{Interval: refusalReportInterval},
	}
}

// reached returns the property that keeps one more connection out and its value, or nothing.
func (l *limitedListener) reached() (property string, limit int64) {
	open := l.open.Load()
	if open >= l.limit {
		return "limits.connections", l.limit
	}
	needsMemory := l.memory > 0 && open >= reservedConnections
	if needsMemory && (memory.Process{}).Live() > l.memory {
		return "limits.memory", l.memory
	}
	return "", 0
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		property, limit := l.reached()
		if property == "" {
			l.open.Add(1)
			return &countedConn{TCPConn: conn, open: &l.open}, nil
		}
		_ = conn.Close() // nothing was written
		l.reports.Do(func() { l.log.Warn("connections are refused", "listener", l.Addr(), property, limit) })
	}
}

// countedConn counts among the open connections of its listener until it is closed.
type countedConn struct {
	*net.TCPConn
	open   *atomic.Int64
	closed sync.Once
}

func (c *countedConn) Close() error {
	c.closed.Do(func() { c.open.Add(-1) })
	return c.TCPConn.Close()
}
