package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"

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
		l := e.settings(settings)
		if l.TLS != (e.certificates.Load() != nil) {
			return fmt.Errorf("a change of %sSSL needs a restart", l.Prefix)
		} else if fresh[i], err = tlsConfig(l); err != nil {
			return err
		}
	}
	if err := b.reload(settings.Broker.Auth.Policy); err != nil {
		return err
	}
	for i, e := range endpoints {
		e.certificates.Store(fresh[i])
	}
	return nil
}
