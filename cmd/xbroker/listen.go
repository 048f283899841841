package main

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
	"github.com/xbroker/xbroker/protocol/socket"
)

// localAddresses are those by which clients on this machine come unless they are told otherwise. Debian and
// its kin give the second to the machine's own name, which is what xmlBlaster's Java client dials.
var localAddresses = []net.IP{net.IPv4(127, 0, 0, 1), net.IPv4(127, 0, 1, 1)}

// endpoint is an open listener of the configuration.
type endpoint struct {
	config.Listener
	// listeners has one for Host, and then any for the local addresses.
	listeners    []net.Listener
	certificates certificates
}

type endpoints []*endpoint

// listen returns the endpoints that it has opened, even with an error.
func (p *process) listen() (endpoints, error) {
	var open endpoints
	for _, l := range p.settings.Listeners() {
		e := &endpoint{Listener: l}
		open = append(open, e)
		if err := p.open(e); err != nil {
			return open, err
		}
	}
	return open, nil
}

func (all endpoints) close() {
	for _, e := range all {
		for _, listener := range e.listeners {
			_ = listener.Close() // at worst it is closed already
		}
	}
}

func (p *process) open(e *endpoint) error {
	address, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(e.Host, strconv.Itoa(e.Port)))
	if err != nil {
		return fmt.Errorf("%s: %w", e.HostKey, err)
	}
	admitsAnyone := p.settings.Broker.Auth.PasswordFile == ""
	if admitsAnyone && !address.IP.IsLoopback() && !p.settings.OpenToAll {
		return fmt.Errorf("%s is %q, which other machines can reach: name a password file with %s, or set that to %s to admit anyone",
			e.HostKey, e.Host, config.PasswordFileKey, config.NoPasswords)
	}
	secure, err := tlsConfig(e.Listener)
	if err != nil {
		return err
	}
	e.certificates.Store(secure)
	tcp, err := net.ListenTCP("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; %sport sets another port", err, e.Prefix)
	}
	if err := p.add(e, tcp); err != nil {
		return err
	}
	if !e.AlsoLocal || address.IP.IsUnspecified() {
		return nil
	}
	return p.openLocally(e, tcp.Addr().(*net.TCPAddr))
}

// openLocally adds those of the local addresses that this system has, and that are free.
func (p *process) openLocally(e *endpoint, first *net.TCPAddr) error {
	for _, ip := range localAddresses {
		if ip.Equal(first.IP) {
			continue
		}
		tcp, err := net.ListenTCP("tcp", &net.TCPAddr{IP: ip, Port: first.Port})
		if err != nil {
			p.log.Debug("a local address is left out", "error", err)
			continue
		}
		if err := p.add(e, tcp); err != nil {
			return err
		}
	}
	return nil
}

// add stacks what lies between a socket and its protocol: the limits, a proxy's header, TLS and compression.
func (p *process) add(e *endpoint, tcp *net.TCPListener) error {
	listener, err := behindProxy(newLimitedListener(tcp, p.settings, p.log), e.Listener, p.settings, p.log)
	if err != nil {
		_ = tcp.Close() // nobody has connected
		return err
	}
	if e.TLS {
		listener = e.certificates.secure(listener)
	}
	e.listeners = append(e.listeners, socket.Compressed(listener, e.Compression, e.MinCompressedBytes))
	return nil
}

func (e *endpoint) url() string {
	scheme := "socket"
	if e.Protocol == config.XMLRPC {
		scheme = "http"
	}
	if e.TLS {
		scheme += "s"
	}
	return scheme + "://" + e.listeners[0].Addr().String()
}

// localURL is one that a browser on this machine can open.
func (e *endpoint) localURL() string {
	return strings.NewReplacer("//[::]:", "//localhost:", "//0.0.0.0:", "//localhost:").Replace(e.url())
}

// announce logs where the endpoint listens.
func (p *process) announce(e *endpoint) {
	details := []any{"url", e.url()}
	var others []string
	for _, listener := range e.listeners[1:] {
		others = append(others, listener.Addr().String())
	}
	if others != nil {
		details = append(details, "also", strings.Join(others, ","))
	}
	if e.Compression != "" {
		details = append(details, "compression", e.Compression)
	}
	p.log.Info("listening", details...)
	if e.Protocol == config.XMLRPC {
		p.log.Info("the console is at " + e.localURL() + p.settings.Web.ConsolePath())
	}
}
