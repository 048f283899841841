package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/server/internal/proxyheader"
	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

// maxHeaderWait bounds the wait for a PROXY header, which a proxy sends as soon as it has connected.
const maxHeaderWait = 10 * time.Second

// behindProxy returns the listener that TLS and the protocol read from.
func behindProxy(plain net.Listener, l *Listener, c *Config) (net.Listener, error) {
	if !l.ProxyProtocol {
		return plain, nil
	}
	if len(c.Web.Proxies.Networks) == 0 {
		return nil, fmt.Errorf("%sproxyProtocol needs web.trustedProxies", l.Prefix())
	}
	p := &proxiedListener{
		Listener: plain,
		proxies:  c.Web.Proxies,
		wait:     min(maxHeaderWait, c.Channel.NetworkTimeout),
		log:      c.Broker.Logger.With("property", l.Prefix()+"proxyProtocol"),
		reports:  rate.Sometimes{Interval: refusalReportInterval},
		arrivals: make(chan arrival),
	}
	p.life, p.stop = context.WithCancel(context.Background())
	p.running.Go(p.run)
	return p, nil
}

// proxiedListener hands out a trusted proxy's connection once its PROXY header has come, and any other at once.
// Each header is awaited by a goroutine of its own. The listener below bounds their number.
type proxiedListener struct {
	net.Listener
	proxies forwarded.Proxies
	wait    time.Duration
	log     *slog.Logger
	reports rate.Sometimes

	arrivals chan arrival
	life     context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// arrival is the result of one Accept.
type arrival struct {
	conn net.Conn
	err  error
}

func (p *proxiedListener) Accept() (net.Conn, error) {
	select {
	case a := <-p.arrivals:
		return a.conn, a.err
	case <-p.life.Done():
		return nil, net.ErrClosed
	}
}

// Close also closes the connections that have not been handed out.
func (p *proxiedListener) Close() error {
	p.stop()
	err := p.Listener.Close()
	p.running.Wait()
	return err
}

func (p *proxiedListener) run() {
	for p.life.Err() == nil {
		conn, err := p.Listener.Accept()
		if err == nil && p.proxies.Trusts(addressOf(conn)) {
			p.running.Go(func() { p.receive(conn) })
			continue
		}
		p.handOut(arrival{conn, err}) // after an error the caller sets the pace
	}
}

func (p *proxiedListener) handOut(a arrival) {
	select {
	case p.arrivals <- a:
	case <-p.life.Done():
		if a.conn != nil {
			_ = a.conn.Close() // nothing was written
		}
	}
}

// receive reads the header of a proxy's connection, and hands that out.
// The header is a must: were it optional, a proxy that sends none would let its clients write their own.
func (p *proxiedListener) receive(conn net.Conn) {
	named, err := p.readHeader(conn)
	if err == nil {
		client := forwarded.Behind(addressOf(conn), named.Addr())
		p.handOut(arrival{conn: withClient(conn, netip.AddrPortFrom(client, named.Port()))})
		return
	}
	_ = conn.Close()                  // nothing was written
	isProbe := errors.Is(err, io.EOF) // which only looks whether the port is open
	if isProbe || p.life.Err() != nil {
		return
	}
	p.reports.Do(func() {
		p.log.Warn("a connection from a trusted proxy is refused", "proxy", conn.RemoteAddr().String(), "cause", err)
	})
}

func (p *proxiedListener) readHeader(conn net.Conn) (netip.AddrPort, error) {
	keep := context.AfterFunc(p.life, func() { _ = conn.Close() })
	defer keep()
	_ = conn.SetReadDeadline(time.Now().Add(p.wait)) // the read reports a closed connection
	named, err := proxyheader.Read(conn)
	if err != nil {
		return named, err
	}
	return named, conn.SetReadDeadline(time.Time{})
}

func addressOf(conn net.Conn) netip.Addr { return broker.OriginOf(conn.RemoteAddr().String()) }

// tcpConn is what the protocols use of a plain socket. With its descriptor they can wait without a buffer.
type tcpConn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// proxiedConn has its client's address in the place of the proxy's.
type proxiedConn struct {
	tcpConn
	client netip.AddrPort
}

// withClient takes a connection of a TCP listener.
func withClient(conn net.Conn, client netip.AddrPort) net.Conn {
	return &proxiedConn{tcpConn: conn.(tcpConn), client: client}
}

func (c *proxiedConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.client) }
