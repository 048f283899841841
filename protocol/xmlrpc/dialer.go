package xmlrpc

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"sync"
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
)

// Dialer makes the links to clients' callback servers.
type Dialer struct {
	Policy Policy
	// Reader reads the answers to pings.
	Reader *qos.Reader
	// ResponseTimeout bounds a call unless the callback sets its own; zero or less for none.
	ResponseTimeout time.Duration

	mu sync.Mutex
	// pools has one transport for each origin, because the policy is checked
	// when a connection is made and must hold for all who reuse it.
	pools map[netip.Addr]*pool
}

type pool struct {
	*http.Transport
	users int
}

// oneSlash is the mistake in the example of xmlBlaster's manual.
var oneSlash = regexp.MustCompile(`(?i)^(https?:/)([^/])`)

// Link is a [broker.Dialer]. It neither calls nor looks up the address.
func (d *Dialer) Link(address qos.Callback, origin netip.Addr) (callback.Link, error) {
	target, err := url.Parse(oneSlash.ReplaceAllString(address.Address, "$1/$2"))
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
		return callback.Link{}, qos.ErrAddress.Errorf("the callback address is not an http or https URL")
	}
	if literal, err := netip.ParseAddr(target.Hostname()); err == nil {
		if err := d.check(origin, target.Hostname(), literal); err != nil {
			return callback.Link{}, err
		}
	}
	return callback.Link{OneByOne: true, Sender: &caller{
		dialer: d, origin: origin, url: target.String(), sessionID: address.SessionID, prefix: defaultPrefix,
		timeout: address.Duration("responseTimeout", d.ResponseTimeout), asString: address.Attributes.IsTrue("contentAsString"),
	}}, nil
}

func (d *Dialer) check(origin netip.Addr, host string, target netip.Addr) error {
	if d.Policy.Allows(origin, host, target) {
		return nil
	}
	return qos.ErrAddress.Errorf("the callback host %s is not the client's own address %s, and callback.allowHosts does not name it", target, origin)
}

func (d *Dialer) acquire(origin netip.Addr) *http.Transport {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.pools == nil {
		d.pools = make(map[netip.Addr]*pool)
	}
	if d.pools[origin] == nil {
		d.pools[origin] = &pool{Transport: &http.Transport{
			DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				return d.dial(ctx, origin, network, address)
			},
			IdleConnTimeout: idleConnectionTimeout, MaxIdleConnsPerHost: idlePerServer,
			DisableCompression: true, MaxResponseHeaderBytes: maxAnswerBytes, TLSHandshakeTimeout: time.Minute,
		}}
	}
	d.pools[origin].users++
	return d.pools[origin].Transport
}

func (d *Dialer) release(origin netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.pools[origin]
	if p.users--; p.users == 0 {
		delete(d.pools, origin)
		p.CloseIdleConnections()
	}
}

// dial checks each resolved address just before it is connected to.
func (d *Dialer) dial(ctx context.Context, origin netip.Addr, network, address string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: time.Minute, Control: func(_, resolved string, _ syscall.RawConn) error {
		target, err := netip.ParseAddrPort(resolved)
		if err != nil {
			return err
		}
		return d.check(origin, host, target.Addr())
	}}
	return dialer.DialContext(ctx, network, address)
}
