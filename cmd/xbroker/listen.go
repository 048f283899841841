package main

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/cmd/internal/keystore"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

func listen(l config.Listener, settings *config.Settings, log *slog.Logger) (net.Listener, error) {
	address, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(l.Host, strconv.Itoa(l.Port)))
	if err != nil {
		return nil, fmt.Errorf("%shostname: %w", l.Prefix, err)
	}
	if !address.IP.IsLoopback() && settings.Broker.Auth.PasswordFile == "" && !settings.OpenToAll {
		return nil, fmt.Errorf("%shostname is %q, which other machines can reach: name a password file with %s, or set that to %s to admit anyone",
			l.Prefix, l.Host, config.PasswordFileKey, config.NoPasswords)
	}
	secure, err := tlsConfig(l)
	if err != nil {
		return nil, err
	}
	tcp, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; %sport sets another port", err, l.Prefix)
	}
	listener := &limitedListener{TCPListener: tcp, limit: settings.Connections, log: log}
	if secure != nil {
		return tls.NewListener(listener, secure), nil
	}
	return listener, nil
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

// refusalReportInterval keeps a flood of connections from flooding the log.
const refusalReportInterval = 10 * time.Second

// limitedListener closes the connections beyond its limit at once, so that
// their clients do not wait in vain.
type limitedListener struct {
	*net.TCPListener
	limit    int64
	log      *slog.Logger
	open     atomic.Int64
	reported time.Time
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if l.open.Load() < l.limit {
			l.open.Add(1)
			return &countedConn{TCPConn: conn, open: &l.open}, nil
		}
		_ = conn.Close() // nothing was written
		if time.Since(l.reported) >= refusalReportInterval {
			l.reported = time.Now()
			l.log.Warn("connections are refused", "listener", l.Addr(), "limits.connections", l.limit)
		}
	}
}

type countedConn struct {
	*net.TCPConn
	open   *atomic.Int64
	closed sync.Once
}

func (c *countedConn) Close() error {
	c.closed.Do(func() { c.open.Add(-1) })
	return c.TCPConn.Close()
}
