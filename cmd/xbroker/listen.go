package main

import (
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// endpoint is where a protocol is served.
type endpoint struct {
	settings func(*config.Settings) config.Listener
	// scheme is that of its URL without TLS.
	scheme       string
	listener     net.Listener
	certificates certificates
}

type endpoints []*endpoint

// listen returns the endpoints that it has opened, even with an error.
func (p *process) listen() (open endpoints, err error) {
	for _, e := range []*endpoint{
		{settings: func(s *config.Settings) config.Listener { return s.XMLRPC }, scheme: "http"},
		{settings: func(s *config.Settings) config.Listener { return s.Socket }, scheme: "socket"},
	} {
		if !e.settings(p.settings).Enabled {
			continue
		} else if e.listener, err = e.listen(p.settings, p.log); err != nil {
			return open, err
		}
		open = append(open, e)
	}
	return open, nil
}

func (all endpoints) close() {
	for _, e := range all {
		_ = e.listener.Close() // at worst it is closed already
	}
}

func (e *endpoint) url() string {
	if e.certificates.Load() != nil {
		return e.scheme + "s://" + e.listener.Addr().String()
	}
	return e.scheme + "://" + e.listener.Addr().String()
}

// localURL is one that a browser on this machine can open.
func (e *endpoint) localURL() string {
	return strings.NewReplacer("//[::]:", "//localhost:", "//0.0.0.0:", "//localhost:").Replace(e.url())
}

func (e *endpoint) listen(settings *config.Settings, log *slog.Logger) (net.Listener, error) {
	l := e.settings(settings)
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
	listener, err := behindProxy(newLimitedListener(tcp, settings, log), l, settings, log)
	if err != nil {
		_ = tcp.Close() // nobody has connected
		return nil, err
	}
	if secure != nil {
		e.certificates.Store(secure)
		return e.certificates.secure(listener), nil
	}
	return listener, nil
}
