package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/xbroker/xbroker/cmd/internal/keystore"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// certificates are a listener's TLS settings, which can be replaced while it runs.
type certificates struct{ atomic.Pointer[tls.Config] }

func (c *certificates) secure(plain net.Listener) net.Listener {
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) { return c.Load(), nil }
	return tls.NewListener(plain, &tls.Config{GetConfigForClient: current})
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
	identities, err := keystore.Identities(l.KeyStore, l.KeyStorePassword)
	if err != nil {
		return nil, fmt.Errorf("%skeyStore: %w", l.Prefix, err)
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	secure.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		return keystore.Choose(identities, hello), nil
	}
	if !l.NeedClientAuth {
		return secure, nil
	}
	secure.ClientAuth = tls.RequireAndVerifyClientCert
	secure.ClientCAs, err = trusted(l.Stores, l.Prefix)
	return secure, err
}

// clusterTLS returns nil if no store is named.
func clusterTLS(stores config.Stores) (*tls.Config, error) {
	if stores.KeyStore == "" && stores.TrustStore == "" {
		return nil, nil
	}
	roots, err := trusted(stores, "cluster.")
	if err != nil {
		return nil, err
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}
	if stores.KeyStore == "" {
		return secure, nil
	}
	identity, err := keystore.Identity(stores.KeyStore, stores.KeyStorePassword)
	if err != nil {
		return nil, fmt.Errorf("cluster.keyStore: %w", err)
	}
	secure.Certificates = []tls.Certificate{identity}
	return secure, nil
}

// callbackRoots returns nil, which stands for the system's roots, if no store is named.
func callbackRoots(c config.Callbacks) (*x509.CertPool, error) { return trusted(c.Stores, "callback.") }

func trusted(stores config.Stores, prefix string) (*x509.CertPool, error) {
	if stores.TrustStore == "" {
		return nil, nil
	}
	pool, err := keystore.Trusted(stores.TrustStore, stores.TrustStorePassword)
	if err != nil {
		return nil, fmt.Errorf("%strustStore: %w", prefix, err)
	}
	return pool, nil
}
