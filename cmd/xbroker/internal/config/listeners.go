package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/protocol/server"
	"github.com/xbroker/xbroker/protocol/web"
)

// bootstrapKey is how an xmlBlaster site names the address of all its listeners.
const bootstrapKey = "bootstrapHostname"

// listener is one of the server's, with the settings from which its TLS comes.
type listener struct {
	*server.Listener
	ssl bool
	// needClientAuth admits only clients whose certificate the trust store vouches for.
	needClientAuth bool
	stores
}

func (l *listener) properties() []property {
	prefix := l.Prefix()
	table := []property{
		{prefix + "create", boolean(&l.Enabled), "the listener is opened"},
		{prefix + "hostname", host(&l.Host), "the address to listen on; 0.0.0.0 for all"},
		{prefix + "port", port(&l.Port), "the port; 0 picks a free one"},
		{prefix + "proxyProtocol", boolean(&l.ProxyProtocol),
			"connections from web.trustedProxies start with a PROXY header"},
		{prefix + "SSL", boolean(&l.ssl), "only TLS is spoken"},
		{prefix + "needClientAuth", boolean(&l.needClientAuth), "clients must show a certificate"},
	}
	table = append(table, l.stores.properties(prefix, "those clients")...)
	if l.Layer == nil {
		return table
	}
	ofLayer := declared{prefix: prefix}
	l.Layer.Declare(&ofLayer)
	return append(table, ofLayer.table...)
}

// enabledListeners returns those that are to be opened, the standard ones first.
func (s *Settings) enabledListeners() []*listener {
	return slices.DeleteFunc(slices.Clone(s.listeners), func(l *listener) bool { return !l.Enabled })
}

// declareListeners adds the further listeners of the plugin file. A site that has
// given a protocol to those alone, such as to one with TLS, gets no standard listener for it.
func (s *Settings) declareListeners(r *resolver, file plugins) error {
	var further []*listener
	for _, entry := range file.listeners {
		if entry.isStandard() {
			continue
		}
		fresh := s.newConfig()
		l := &listener{Listener: fresh.Listener(entry.protocol)}
		l.Name = entry.id
		if _, err := r.apply(l.Prefix()+"create", boolean(&l.Enabled)); err != nil {
			return err
		}
		if !l.Enabled {
			r.ignore(l.Prefix())
			continue
		}
		r.onlyInFull[l.Prefix()+"port"] = true // a short -port is meant for a standard listener
		further = append(further, l)
	}
	for _, standard := range s.listeners {
		isReplaced := slices.ContainsFunc(further, func(l *listener) bool { return l.Protocol == standard.Protocol })
		if isReplaced && !file.lists(standard) {
			standard.Enabled = false
		}
	}
	s.listeners = append(s.listeners, further...)
	return nil
}

// placeListeners follows the reading of the properties, and gives each listener its addresses.
func (s *Settings) placeListeners(r *resolver, file plugins) ([]Note, error) {
	for _, l := range s.listeners {
		hasOwnHost := r.found[l.Prefix()+"hostname"].value != ""
		// A protocol that the site's file leaves out must not appear on its network.
		isOfTheSite := len(file.listeners) == 0 || file.lists(l)
		if !hasOwnHost && s.bootstrapHost != "" && isOfTheSite {
			l.Host = s.bootstrapHost
			l.HostProperty = bootstrapKey
		}
		l.AlsoLocal = !hasOwnHost
		if l.Protocol == web.Name {
			s.Web.AllowHosts = append(s.Web.AllowHosts, l.Host)
		}
	}
	return checkPorts(s.enabledListeners())
}

// plainListeners warns of the listeners that have a key, and do not use it.
func (s *Settings) plainListeners(r *resolver) []Note {
	listeners := s.enabledListeners()
	anyIsSecure := slices.ContainsFunc(listeners, func(l *listener) bool { return l.ssl })
	var notes []Note
	for _, l := range listeners {
		key := l.Prefix() + "keyStore"
		// A short form such as -keyStore may be meant for another listener.
		isMeantForIt := !anyIsSecure || strings.Contains(r.found[key].key, key)
		if !l.ssl && l.keyStore != "" && isMeantForIt {
			text := fmt.Sprintf("%s names a key, but %sSSL is false, so the listener is not encrypted",
				r.origins(key), l.Prefix())
			notes = append(notes, Note{Warning: true, Text: text})
		}
	}
	return notes
}

// checkPorts refuses two listeners on one port.
// But it only leaves a further one closed, if that asks for no more protection.
func checkPorts(listeners []*listener) ([]Note, error) {
	var notes []Note
	for i, l := range listeners {
		hasItsPort := func(earlier *listener) bool {
			return earlier.Enabled && l.Port != 0 && earlier.Port == l.Port && earlier.Host == l.Host
		}
		first := slices.IndexFunc(listeners[:i], hasItsPort)
		if first < 0 {
			continue
		}
		clash := fmt.Sprintf("%sport and %sport are both %d", listeners[first].Prefix(), l.Prefix(), l.Port)
		isStandard := l.Name == l.Protocol
		if isStandard || l.ssl {
			return nil, errors.New(clash + "; give each its own")
		}
		l.Enabled = false
		notes = append(notes, Note{Warning: true, Text: clash + ", so the listener " + l.Name + " is not opened"})
	}
	return notes, nil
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
		isValid := written != "" && !hasPort && !strings.ContainsAny(written, "[]/ ")
		return written, isValid
	}
	return bind(field, "a host name or an address, without a port", parse, plain)
}
