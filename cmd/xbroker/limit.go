package main

import (
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// refusalReportInterval keeps a flood of connections from flooding the log.
const refusalReportInterval = 10 * time.Second

// limitedListener closes the connections beyond its limit at once, so that
// their clients do not wait in vain.
type limitedListener struct {
	*net.TCPListener
	limit   int64
	log     *slog.Logger
	open    atomic.Int64
	reports rate.Sometimes
}

func newLimitedListener(tcp *net.TCPListener, limit int64, log *slog.Logger) *limitedListener {
	return &limitedListener{TCPListener: tcp, limit: limit, log: log, reports: rate.Sometimes{Interval: refusalReportInterval}}
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if l.open.Load() < l.limit {
			l.open.Add(1)
			return &countedConn{TCPConn: conn, open: &l.open}, nil
		}
		_ = conn.Close() // nothing was written
		l.reports.Do(func() { l.log.Warn("connections are refused", "listener", l.Addr(), "limits.connections", l.limit) })
	}
}

type countedConn struct {
	*net.TCPConn
	open   *atomic.Int64
	closed sync.Once
}

func (c *countedConn) Close() error {
	c.closed.Do(func() { c.open.Add(-1) })
	return c.TCPConn.Close()
}
