// Package forwarded finds the client behind reverse proxies.
//
// Each proxy adds the address that it was called from to the end of a list. Only the entry
// of a proxy that the operator has named is believed, so the list is read from its end, up to
// the first address that is no such proxy's. What stands before that may be the client's invention.
package forwarded

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/xbroker/xbroker/broker"
)

// Proxies says which proxies are believed. The zero value believes none.
type Proxies struct {
	Networks []netip.Prefix
	// Header is the only one that names the client. Without it the usual ones do, if they agree.
	Header string
}

// ParseNetwork reads an address, or a network such as 10.0.0.0/8.
func ParseNetwork(text string) (netip.Prefix, error) {
	address, err := netip.ParseAddr(text)
	if err == nil {
		address = plain(address)
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return netip.Prefix{}, err
	}
	if network.Addr().Is4In6() {
		return netip.Prefix{}, fmt.Errorf("%s would match nobody; write it as an IPv4 network", text)
	}
	if network.Bits() == 0 {
		return netip.Prefix{}, fmt.Errorf("%s would let each client choose its address", text)
	}
	return network.Masked(), nil
}

// Trusts reports whether an address is that of a named proxy.
func (p Proxies) Trusts(address netip.Addr) bool {
	address = plain(address)
	if address == broker.UnknownOrigin() {
		return false
	}
	return slices.ContainsFunc(p.Networks, func(network netip.Prefix) bool { return network.Contains(address) })
}

// Behind returns what the address that a proxy names means to the broker.
func Behind(proxy, named netip.Addr) netip.Addr {
	proxy = plain(proxy)
	named = plain(named)
	if !named.IsValid() || named.IsUnspecified() {
		return broker.UnknownOrigin()
	}
	// Another machine's loopback is not this one's.
	if named.IsLoopback() && !proxy.IsLoopback() {
		return proxy
	}
	return named
}

// follow returns the client at the far end of some hops, which are listed nearest first.
func (p Proxies) follow(peer netip.Addr, hops []hop) netip.Addr {
	client := peer
	for _, h := range hops {
		if !p.Trusts(client) {
			return unnamed(client)
		}
		client = Behind(client, h.client)
	}
	return client
}

// unnamed returns the address for the clients of a proxy that is not believed.
// That is the proxy's own, unless it would make them local.
func unnamed(proxy netip.Addr) netip.Addr {
	if proxy.IsLoopback() {
		return broker.UnknownOrigin()
	}
	return proxy
}

func plain(address netip.Addr) netip.Addr { return address.Unmap().WithZone("") }
