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
		if err := p.add(host); err != nil {
			return p, err
		}
	}
	return p, nil
}

func (p *Policy) add(host string) error {
	if address, err := netip.ParseAddr(host); err == nil {
		address = address.Unmap()
		p.networks = append(p.networks, netip.PrefixFrom(address, address.BitLen()))
		return nil
	}
	if network, err := netip.ParsePrefix(host); err == nil {
		p.networks = append(p.networks, network)
		return nil
	}
	if !hostPattern.MatchString(host) {
		return fmt.Errorf("%q is not an address, a network, a host name, *.domain or *", host)
	}
	p.names = append(p.names, strings.ToLower(host))
	return nil
}

// Allows reports whether a client that came from origin may be called at
// target, to which the host of its URL has resolved.
func (p Policy) Allows(origin netip.Addr, host string, target netip.Addr) bool {
	origin = origin.Unmap().WithZone("")
	target = target.Unmap().WithZone("")
	if target == origin {
		return true
	}
	isLocalClient := origin.IsLoopback() || !origin.IsValid()
	if isLocalClient && target.IsLoopback() {
		return true
	}
	return p.hasAddress(target) || p.hasName(strings.ToLower(host))
}

func (p Policy) hasAddress(target netip.Addr) bool {
	return slices.ContainsFunc(p.networks, func(n netip.Prefix) bool { return n.Contains(target) })
}

func (p Policy) hasName(host string) bool {
	return slices.ContainsFunc(p.names, func(name string) bool {
		if end, isPattern := strings.CutPrefix(name, "*"); isPattern {
			return strings.HasSuffix(host, end)
		}
		return name == host
	})
}
