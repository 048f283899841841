package main

import (
	"crypto/tls"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/xbroker/xbroker/cmd/internal/keystore"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// certificates are a listener's TLS settings, which can be replaced while it runs.
type certificates struct{ atomic.Pointer[tls.Config] }

func (c *certificates) secure(plain net.Listener) net.Listener {
	return tls.NewListener(plain, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return c.Load(), nil }})
}

// tlsConfig returns nil for a plain listener.
func tlsConfig(l config.Listener) (*tls.Config, error) {
	switch {
	case l.NeedClientAuth && (!l.TLS || l.TrustStore == ""):
		return nil, fmt.Errorf("%sneedClientAuth needs %[1]sSSL and %[1]strustStore", l.Prefix)
	case !l.TLS:
		return nil, nil
	case l.KeyStore == "":
		return nil, fmt.Errorf("%sSSL needs %[1]skeyStore", l.Prefix)
	}
	identity, err := keystore.Identity(l.KeyStore, l.KeyStorePassword)
	if err != nil {
		return nil, fmt.Errorf("%skeyStore: %w", l.Prefix, err)
	}
	secure := &tls.Config{Certificates: []tls.Certificate{identity}, MinVersion: tls.VersionTLS12}
	if l.NeedClientAuth {
		secure.ClientAuth = tls.RequireAndVerifyClientCert
		if secure.ClientCAs, err = keystore.Trusted(l.TrustStore, l.TrustStorePassword); err != nil {
			return nil, fmt.Errorf("%strustStore: %w", l.Prefix, err)
		}
	}
	return secure, nil
}
