package keystore

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
)

// Choose returns the identity that a server shows to a client. It takes one that the client can use, if possible for
// the name that the client asks for. A client that dials an address sends no name, so the address stands in.
func Choose(identities []tls.Certificate, hello *tls.ClientHelloInfo) *tls.Certificate {
	if len(identities) == 1 {
		return &identities[0]
	}
	host := hello.ServerName
	if host == "" {
		host, _, _ = net.SplitHostPort(hello.Conn.LocalAddr().String()) // without one, no certificate is preferred
	}
	forAnyName := *hello
	forAnyName.ServerName = ""
	// merits has the weightiest first.
	merits := func(c *tls.Certificate) []bool {
		return []bool{
			forAnyName.SupportsCertificate(c) == nil,
			isForServers(c.Leaf),
			c.Leaf.VerifyHostname(host) == nil,
			isCurrent(c.Leaf),
			len(c.Leaf.DNSNames)+len(c.Leaf.IPAddresses) > 0,
		}
	}
	best := slices.MinFunc(identities, func(a, b tls.Certificate) int {
		return slices.CompareFunc(merits(&a), merits(&b), preferTrue)
	})
	return &best
}

func isForServers(c *x509.Certificate) bool {
	uses := c.ExtKeyUsage
	isForAll := len(uses) == 0 || slices.Contains(uses, x509.ExtKeyUsageAny)
	return isForAll || slices.Contains(uses, x509.ExtKeyUsageServerAuth)
}
