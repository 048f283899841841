package xmlrpc

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const (
	// Callback connections are kept for a burst, not for an idle session.
	idleConnectionTimeout = 5 * time.Second
	idlePerServer         = 64
	maxAnswerBytes        = 1 << 20
	connectTimeout        = time.Minute
)

// Dialer makes the links to clients' callback servers.
type Dialer struct {
	Policy Policy
	// Reader reads the answers to pings.
	Reader *qos.Reader
	// ResponseTimeout bounds a call unless the callback sets its own; zero or less for none.
	ResponseTimeout time.Duration

	roots atomic.Pointer[x509.CertPool]

	mu sync.Mutex
	// pools has one transport for each origin, because the policy is checked
	// when a connection is made and must hold for all who reuse it.
	pools map[netip.Addr]*pool
}

// pool is the transport of one origin, and the number of senders that use it.
type pool struct {
	*http.Transport
	users int
}

// oneSlash matches http:/host, a mistake in the example of xmlBlaster's manual.
var oneSlash = regexp.MustCompile(`(?i)^(https?:/)([^/])`)

// Link returns the link to a client's callback server. It is a [broker.Dialer].
// It neither calls nor looks up the address.
func (d *Dialer) Link(address qos.Callback, origin netip.Addr) (callback.Link, error) {
	target, err := url.Parse(oneSlash.ReplaceAllString(address.Address, "$1/$2"))
	if err != nil || !isHTTP(target) {
		return callback.Link{}, qos.ErrAddress.Errorf("the callback address is not an http or https URL")
	}
	if literal, err := netip.ParseAddr(target.Hostname()); err == nil {
		if err := d.check(origin, target.Hostname(), literal); err != nil {
			return callback.Link{}, err
		}
	}
	c := &caller{
		dialer:    d,
		origin:    origin,
		url:       target.String(),
		sessionID: address.SessionID,
		timeout:   address.Duration("responseTimeout", d.ResponseTimeout),
		asString:  address.Attributes.IsTrue("contentAsString"),
	}
	c.names.post = c.post
	return callback.Link{OneByOne: true, Sender: c}, nil
}

func isHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

// Trust sets the certificates that vouch for HTTPS servers, from the next connection on. Nil stands for the system's.
func (d *Dialer) Trust(roots *x509.CertPool) {
	d.roots.Store(roots)
	d.mu.Lock()
	pools := slices.Collect(maps.Values(d.pools))
	d.mu.Unlock()
	for _, p := range pools {
		p.CloseIdleConnections()
	}
}

func (d *Dialer) check(origin netip.Addr, host string, target netip.Addr) error {
	if d.Policy.Allows(origin, host, target) {
		return nil
	}
	return qos.ErrAddress.Errorf(
		"the callback host %s is not the client's own address %s, and callback.allowHosts does not name it",
		target, origin)
}

// acquire returns the transport for the callbacks of an origin. [Dialer.release] follows.
func (d *Dialer) acquire(origin netip.Addr) *http.Transport {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.pools == nil {
		d.pools = make(map[netip.Addr]*pool)
	}
	p := d.pools[origin]
	if p == nil {
		p = &pool{Transport: d.newTransport(origin)}
		d.pools[origin] = p
	}
	p.users++
	return p.Transport
}

func (d *Dialer) release(origin netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.pools[origin]
	p.users--
	if p.users == 0 {
		delete(d.pools, origin)
		p.CloseIdleConnections()
	}
}

func (d *Dialer) newTransport(origin netip.Addr) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return d.dial(ctx, origin, network, address)
		},
		DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return d.dialTLS(ctx, origin, network, address)
		},
		IdleConnTimeout:        idleConnectionTimeout,
		MaxIdleConnsPerHost:    idlePerServer,
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxAnswerBytes,
	}
}

// dial connects to a callback server. It checks each resolved address just before it is connected to.
func (d *Dialer) dial(ctx context.Context, origin netip.Addr, network, address string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: connectTimeout, Control: func(_, resolved string, _ syscall.RawConn) error {
		target, err := netip.ParseAddrPort(resolved)
		if err != nil {
			return err
		}
		return d.check(origin, host, target.Addr())
	}}
	return dialer.DialContext(ctx, network, address)
}

// dialTLS is dial with a handshake. It takes the roots of the moment, where a transport would keep its first ones.
func (d *Dialer) dialTLS(ctx context.Context, origin netip.Addr, network, address string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	plain, err := d.dial(ctx, origin, network, address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	secure := tls.Client(plain, &tls.Config{ServerName: host, RootCAs: d.roots.Load(), MinVersion: tls.VersionTLS12})
	err = secure.HandshakeContext(ctx)
	if err == nil {
		return secure, nil
	}
	_ = plain.Close() // the handshake's error says more
	if _, isUntrusted := errors.AsType[x509.UnknownAuthorityError](err); isUntrusted {
		return nil, fmt.Errorf("%w; put the server's certificate or its issuer into callback.trustStore", err)
	}
	return nil, err
}
