package forwarded

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/broker"
)

// Why the client of a request is not known.
var (
	ErrUnnamedProxy = errors.New("web.trustedProxies does not name the proxy")
	ErrNoClient     = errors.New("no header names a client that can be believed (web.trustedProxies, web.clientHeader)")
	ErrDisagreement = errors.New("the headers name different clients; set web.clientHeader to the right one")
)

// Resolve makes a request's RemoteAddr, [ProtoHeader] and [HostHeader] tell the truth about its client.
// It is called once, where the request comes in. After an error the request can be served too,
// but has the proxy's address or [broker.UnknownOrigin], and never a local one.
func (p Proxies) Resolve(r *http.Request) error {
	if !p.isForwarded(r.Header) {
		return nil
	}
	peer := broker.OriginOf(r.RemoteAddr)
	// Anyone is believed in this, which only makes the own cookie and origin stricter.
	isSecure := saysSecure(r.Header)
	r.Header.Del(ProtoHeader)
	if isSecure {
		r.Header.Set(ProtoHeader, "https")
	}
	if !p.Trusts(peer) {
		r.Header.Del(HostHeader)
		if peer.IsLoopback() || peer == listenerOf(r) {
			setClient(r, broker.UnknownOrigin())
		}
		return ErrUnnamedProxy
	}
	r.Header[HostHeader] = hostsOf(r)
	client, err := p.client(peer, r.Header)
	setClient(r, client)
	return err
}

func (p Proxies) isForwarded(header http.Header) bool {
	for name := range header {
		if isOfProxy(name) || strings.EqualFold(name, p.Header) {
			return true
		}
	}
	return false
}

// listenerOf returns the address at which a request has come in. A peer with that address is on this machine.
func listenerOf(r *http.Request) netip.Addr {
	local, isKnown := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if !isKnown {
		return netip.Addr{}
	}
	return broker.OriginOf(local.String())
}

func setClient(r *http.Request, client netip.Addr) {
	r.RemoteAddr = netip.AddrPortFrom(client, 0).String()
}

// client goes by the headers of a named proxy. That writes some and passes the others on as the client has
// sent them, and nothing tells which is which. So none of them wins over another.
func (p Proxies) client(peer netip.Addr, header http.Header) (netip.Addr, error) {
	clients := p.claims(peer, header)
	// A header that ends at a named proxy has seen only a part of the way.
	beyond := slices.DeleteFunc(slices.Clone(clients), p.Trusts)
	if len(slices.Compact(beyond)) > 1 {
		return broker.UnknownOrigin(), ErrDisagreement
	}
	client := cmp.Or(slices.Concat(beyond, clients)...)
	if !client.IsValid() || client == broker.UnknownOrigin() {
		return broker.UnknownOrigin(), ErrNoClient
	}
	return client, nil
}

// claims returns the client according to each header that speaks of one.
func (p Proxies) claims(peer netip.Addr, header http.Header) []netip.Addr {
	names := usualHeaders
	if p.Header != "" {
		names = []string{p.Header}
	}
	var clients []netip.Addr
	for _, name := range names {
		isSilent := name == standardHeader && !hasFor(header)
		hops := hopsIn(header, name)
		if len(hops) > 0 && !isSilent {
			clients = append(clients, p.follow(peer, hops))
		}
	}
	return clients
}

// hasFor reports whether Forwarded speaks of a client, and not only of the scheme or the host.
func hasFor(header http.Header) bool {
	return slices.ContainsFunc(header[standardHeader], func(line string) bool {
		return strings.Contains(strings.ToLower(line), "for=")
	})
}

// saysSecure reports whether any proxy has been called with TLS.
func saysSecure(header http.Header) bool {
	schemes := slices.Concat(itemsIn(header, ProtoHeader), itemsIn(header, "X-Forwarded-Scheme"))
	for _, h := range hopsIn(header, standardHeader) {
		schemes = append(schemes, h.proto)
	}
	hasTLS := slices.ContainsFunc(schemes, func(scheme string) bool {
		return strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "wss")
	})
	isOn := func(name string) bool { return strings.EqualFold(header.Get(name), "on") }
	return hasTLS || isOn("X-Forwarded-Ssl") || isOn("Front-End-Https")
}

// hostsOf returns all hosts that the headers name. It does not choose, since the client may have added some.
func hostsOf(r *http.Request) []string {
	hosts := itemsIn(r.Header, HostHeader)
	for _, h := range hopsIn(r.Header, standardHeader) {
		if h.host != "" {
			hosts = append(hosts, h.host)
		}
	}
	ports := itemsIn(r.Header, portHeader)
	if len(ports) == 0 {
		return hosts
	}
	outermost := ports[len(ports)-1]
	for _, host := range slices.Concat(hosts, []string{r.Host}) {
		address := url.URL{Host: host}
		if address.Port() == "" {
			hosts = append(hosts, net.JoinHostPort(address.Hostname(), outermost))
		}
	}
	return hosts
}
