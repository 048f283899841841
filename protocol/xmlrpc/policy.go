package xmlrpc

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Policy says where callbacks may go besides to the client's own address. It
// keeps clients from using the broker to reach hosts that they cannot.
type Policy struct {
	networks []netip.Prefix
	// names are in lower case. One that starts with '*' matches by its end.
	names []string
}

var hostPattern = regexp.MustCompile(`^(\*|(\*\.)?[\w-]+(\.[\w-]+)*)$`)

// ParsePolicy reads addresses, networks such as 10.0.0.0/8, host names,
// *.domain, and * for anywhere.
func ParsePolicy(hosts []string) (Policy, error) {
	var p Policy
	for _, host := range hosts {
		if address, err := netip.ParseAddr(host); err == nil {
			p.networks = append(p.networks, netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()))
		} else if network, err := netip.ParsePrefix(host); err == nil {
			p.networks = append(p.networks, network)
		} else if hostPattern.MatchString(host) {
			p.names = append(p.names, strings.ToLower(host))
		} else {
			return p, fmt.Errorf("%q is not an address, a network, a host name, *.domain or *", host)
		}
	}
	return p, nil
}

// Allows reports whether a client that came from origin may be called at
// target, to which the host of its URL has resolved.
func (p Policy) Allows(origin netip.Addr, host string, target netip.Addr) bool {
	origin, target, host = origin.Unmap().WithZone(""), target.Unmap().WithZone(""), strings.ToLower(host)
	if target == origin || target.IsLoopback() && (origin.IsLoopback() || !origin.IsValid()) {
		return true
	}
	return slices.ContainsFunc(p.networks, func(n netip.Prefix) bool { return n.Contains(target) }) ||
		slices.ContainsFunc(p.names, func(name string) bool {
			end, isPattern := strings.CutPrefix(name, "*")
			return name == host || isPattern && strings.HasSuffix(host, end)
		})
}
