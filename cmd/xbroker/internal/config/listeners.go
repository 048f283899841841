package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// Protocol is what a listener speaks. Its value is also the id of its standard listener.
type Protocol string

// The protocols.
const (
	XMLRPC Protocol = "xmlrpc"
	Socket Protocol = "socket"
)

const (
	loopbackHost = "127.0.0.1"
	// bootstrapKey is how an xmlBlaster site names the address of all its listeners.
	bootstrapKey = "bootstrapHostname"
)

// Listener is where one protocol is served.
type Listener struct {
	// Prefix starts the names of its properties.
	Prefix   string
	Protocol Protocol
	Enabled  bool
	Host     string
	// HostKey is the property that has set Host. It is empty for the default.
	HostKey string
	// AlsoLocal asks for the loopback addresses beside Host. It is set unless the listener has a host name of its own.
	AlsoLocal bool
	Port      int
	// ProxyProtocol has trusted proxies open each connection with the client's address.
	ProxyProtocol bool

	TLS bool
	// NeedClientAuth admits only clients whose certificate the trust store vouches for.
	NeedClientAuth bool
	Stores

	// Compression and MinCompressedBytes are for SOCKET.
	Compression        sockwire.Compression
	MinCompressedBytes int
}

// Stores names the files of TLS.
type Stores struct {
	KeyStore, KeyStorePassword     string
	TrustStore, TrustStorePassword string
}

var defaultPorts = map[Protocol]int{XMLRPC: 8080, Socket: 7607}

func newListener(id string, protocol Protocol) Listener {
	return Listener{
		Prefix: "plugin/" + id + "/", Protocol: protocol, Enabled: true,
		Host: loopbackHost, Port: defaultPorts[protocol],
	}
}

func (l *Listener) properties() []property {
	table := []property{
		{l.Prefix + "create", boolean(&l.Enabled), "the listener is opened"},
		{l.Prefix + "hostname", host(&l.Host), "the address to listen on; 0.0.0.0 for all"},
		{l.Prefix + "port", port(&l.Port), "the port; 0 picks a free one"},
		{l.Prefix + "proxyProtocol", boolean(&l.ProxyProtocol), "connections from web.trustedProxies start with a PROXY header"},
		{l.Prefix + "SSL", boolean(&l.TLS), "only TLS is spoken"},
		{l.Prefix + "needClientAuth", boolean(&l.NeedClientAuth), "clients must show a certificate"},
	}
	table = append(table, l.Stores.properties(l.Prefix, "those clients")...)
	if l.Protocol != Socket {
		return table
	}
	compression := choice(&l.Compression, sockwire.Uncompressed, sockwire.ZlibStream, sockwire.ZlibBlocks)
	return append(table,
		property{l.Prefix + "compress/type", compression, "zlib:stream or zlib, as the clients have it"},
		property{l.Prefix + "compress/minSize", size(&l.MinCompressedBytes, 0), "the smallest block that zlib packs"},
	)
}

func (s *Stores) properties(prefix, peers string) []property {
	return []property{
		{prefix + "keyStore", text(&s.KeyStore), "the key and its certificates, as PKCS#12 or PEM"},
		{prefix + "keyStorePassword", secret(&s.KeyStorePassword), "the password of the key store"},
		{prefix + "trustStore", text(&s.TrustStore), "the certificates of " + peers + " or their issuers, as PKCS#12 or PEM"},
		{prefix + "trustStorePassword", secret(&s.TrustStorePassword), "the password of a PKCS#12 trust store"},
	}
}

// Listeners returns those that are to be opened, the standard ones first.
func (s *Settings) Listeners() []Listener {
	var enabled []Listener
	for _, l := range s.allListeners() {
		if l.Enabled {
			enabled = append(enabled, *l)
		}
	}
	return enabled
}

func (s *Settings) allListeners() []*Listener {
	return append([]*Listener{&s.XMLRPC, &s.Socket}, s.furtherListeners...)
}

// declareListeners adds the further listeners of the plugin file. A site that has
// given a protocol to those alone, such as to one with TLS, gets no standard listener for it.
func (s *Settings) declareListeners(r *resolver, file plugins) error {
	for _, entry := range file.listeners {
		if entry.isStandard() {
			continue
		}
		l := newListener(entry.id, entry.protocol)
		if _, err := r.apply(l.Prefix+"create", boolean(&l.Enabled)); err != nil {
			return err
		}
		if !l.Enabled {
			r.ignore(l.Prefix)
			continue
		}
		s.furtherListeners = append(s.furtherListeners, &l)
	}
	for _, standard := range []*Listener{&s.XMLRPC, &s.Socket} {
		isReplaced := slices.ContainsFunc(s.furtherListeners, func(l *Listener) bool { return l.Protocol == standard.Protocol })
		standard.Enabled = !isReplaced || file.lists(standard)
	}
	return nil
}

// placeListeners follows the reading of the properties, and gives each listener its addresses.
func (s *Settings) placeListeners(r *resolver, file plugins) error {
	for _, l := range s.allListeners() {
		own := l.Prefix + "hostname"
		// A protocol that the site's file leaves out must not appear on its network.
		isOfTheSite := len(file.listeners) == 0 || file.lists(l)
		switch {
		case r.found[own].value != "":
			l.HostKey = own
		case s.bootstrapHost != "" && isOfTheSite:
			l.Host = s.bootstrapHost
			l.HostKey = bootstrapKey
		}
		l.AlsoLocal = l.HostKey != own
		if l.Protocol == XMLRPC {
			s.Web.AllowHosts = append(s.Web.AllowHosts, l.Host)
		}
	}
	return checkPorts(s.Listeners())
}

// plainListeners warns of the listeners that have a key, and do not use it.
func (s *Settings) plainListeners(r *resolver) []Note {
	listeners := s.Listeners()
	anyIsSecure := slices.ContainsFunc(listeners, func(l Listener) bool { return l.TLS })
	var notes []Note
	for _, l := range listeners {
		key := l.Prefix + "keyStore"
		// A short form such as -keyStore may be meant for another listener.
		isMeantForIt := !anyIsSecure || strings.Contains(r.found[key].key, key)
		if !l.TLS && l.KeyStore != "" && isMeantForIt {
			text := fmt.Sprintf("%s names a key, but %sSSL is false, so the listener is not encrypted", r.origins(key), l.Prefix)
			notes = append(notes, Note{Warning: true, Text: text})
		}
	}
	return notes
}

func checkPorts(listeners []Listener) error {
	for i, x := range listeners {
		for _, y := range listeners[i+1:] {
			if x.Port != 0 && x.Port == y.Port && x.Host == y.Host {
				return fmt.Errorf("%sport and %sport are both %d; give each its own", x.Prefix, y.Prefix, x.Port)
			}
		}
	}
	return nil
}

// host takes an IPv6 address with or without the brackets of a URL. An empty text
// leaves the default, where the operating system would take it for all addresses.
func host(field *string) value {
	parse := func(written string) (string, bool) {
		if written == "" {
			return *field, true
		}
		if strings.HasPrefix(written, "[") && strings.HasSuffix(written, "]") {
			written = written[1 : len(written)-1]
		}
		hasPort := strings.Count(written, ":") == 1
		return written, written != "" && !hasPort && !strings.ContainsAny(written, "[]/ ")
	}
	return bind(field, "a host name or an address, without a port", parse, plain)
}
