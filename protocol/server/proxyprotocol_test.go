package server

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"
)

// proxiedPort is a listener that trusts one address.
type proxiedPort struct {
	*testing.T
	net.Listener
}

func newProxiedPort(t *testing.T, trusted string, wait time.Duration) proxiedPort {
	p := proxiedPort{T: t}
	settings := &Config{MaxConnections: 10}
	settings.Web.Proxies.Networks = []netip.Prefix{netip.MustParsePrefix(trusted + "/32")}
	settings.Channel.NetworkTimeout = wait
	settings.Broker.Logger = slog.New(slog.DiscardHandler)
	tcp, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	p.check(err)
	limited := newLimitedListener(tcp, settings)
	p.Listener, err = behindProxy(limited, &Listener{ProxyProtocol: true}, settings)
	p.check(err)
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func (p proxiedPort) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p proxiedPort) send(text string) net.Conn {
	conn, err := net.Dial("tcp", p.Addr().String())
	p.check(err)
	p.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, text)
	p.check(err)
	return conn
}

// accepts checks the address and the first bytes of the next connection.
func (p proxiedPort) accepts(client, text string) {
	p.Helper()
	conn, err := p.Accept()
	p.check(err)
	got := make([]byte, len(text))
	_, err = io.ReadFull(conn, got)
	p.check(err)
	_, isRaw := conn.(tcpConn)
	if addressOf(conn).String() != client || string(got) != text || !isRaw {
		p.Errorf("got %q from %s, as a %T", got, conn.RemoteAddr(), conn)
	}
	p.check(conn.Close())
}

func (p proxiedPort) closes(conn net.Conn) {
	p.Helper()
	p.check(conn.SetReadDeadline(time.Now().Add(maxHeaderWait / 2)))
	if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		p.Errorf("the connection is open: %v", err)
	}
}

const idasHeader = "PROXY TCP4 203.0.113.7 192.0.2.1 4711 7607\r\n"

func TestASilentProxyHoldsUpNoOther(t *testing.T) {
	p := newProxiedPort(t, "127.0.0.1", time.Minute)
	silent := p.send("PROXY TC")
	p.closes(p.send("POST / HTTP/1.1\r\n"))
	p.send(idasHeader + "first")
	p.accepts("203.0.113.7", "first")
	p.send("PROXY UNKNOWN\r\nsecond")
	p.accepts("255.255.255.255", "second")

	p.check(p.Close())
	p.closes(silent)
	if _, err := p.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after the close: %v", err)
	}
}

func TestAProxyHeaderHasATimeLimit(t *testing.T) {
	p := newProxiedPort(t, "127.0.0.1", time.Millisecond)
	p.closes(p.send("PROXY TC"))
}

func TestTheProxyHeaderOfAStrangerMeansNothing(t *testing.T) {
	p := newProxiedPort(t, "127.0.0.9", time.Minute)
	p.send(idasHeader)
	p.accepts("127.0.0.1", idasHeader)
}
