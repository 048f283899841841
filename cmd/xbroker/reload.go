package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// hangUp reloads, and if that succeeds has the other nodes of a cluster do so too.
func (p *process) hangUp(b backend, endpoints []*endpoint) {
	hasReloaded := p.reload(b, endpoints)
	if m, isMember := b.(*member); isMember && hasReloaded {
		m.node.ReloadOthers()
	}
}

// othersHangUps returns a channel that tells of a SIGHUP at another node. It is nil for a single broker.
func othersHangUps(b backend) <-chan struct{} {
	if m, isMember := b.(*member); isMember {
		return m.node.Reloads()
	}
	return nil
}

// reload reports whether it has succeeded.
func (p *process) reload(b backend, endpoints []*endpoint) bool {
	if err := p.reloadAllOrNothing(b, endpoints); err != nil {
		p.log.Error("the reload has failed, and nothing has changed", "error", err)
		return false
	}
	p.log.Info("roles and certificates are reloaded")
	return true
}

func (p *process) reloadAllOrNothing(b backend, endpoints []*endpoint) error {
	settings, notes, err := config.Load(os.Args[1:], os.Environ(), io.Discard)
	if err != nil {
		return err
	}
	report(p.log, settings, notes)
	if was, is := p.settings.Broker.Auth, settings.Broker.Auth; was.PasswordFile != is.PasswordFile || was.PartialNames != is.PartialNames || was.ControlFirst != is.ControlFirst {
		return errors.New("another password file, or a change of allowPartialUsername or auth.chain, needs a restart")
	}
	fresh := make([]*tls.Config, len(endpoints))
	for i, e := range endpoints {
		fresh[i], err = e.renewedTLS(settings.Listeners())
		if err != nil {
			return err
		}
	}
	if _, err := callbackRoots(p.settings.Callbacks); err != nil { // which a follower would not notice
		return err
	}
	if err := b.reload(settings.Broker.Auth.Policy); err != nil {
		return err
	}
	for i, e := range endpoints {
		e.certificates.Store(fresh[i])
	}
	return nil
}

// renewedTLS returns the endpoint's TLS settings as the listeners of a later configuration have them.
func (e *endpoint) renewedTLS(listeners []config.Listener) (*tls.Config, error) {
	i := slices.IndexFunc(listeners, func(l config.Listener) bool { return l.Prefix == e.Prefix })
	if i < 0 {
		return nil, fmt.Errorf("a change of %screate needs a restart", e.Prefix)
	}
	if listeners[i].TLS != e.TLS {
		return nil, fmt.Errorf("a change of %sSSL needs a restart", e.Prefix)
	}
	return tlsConfig(listeners[i])
}
