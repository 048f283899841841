package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

func reload(b *broker.Broker, endpoints []*endpoint, log *slog.Logger) {
	if err := reloadAllOrNothing(b, endpoints); err != nil {
		log.Error("the reload has failed, and nothing has changed", "error", err)
	} else {
		log.Info("roles and certificates are reloaded")
	}
}

func reloadAllOrNothing(b *broker.Broker, endpoints []*endpoint) error {
	settings, _, err := config.Load(os.Args[1:], os.Environ(), io.Discard)
	if err != nil {
		return err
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
	if err := b.Reload(settings.Broker.Auth.Policy); err != nil {
		return err
	}
	for i, e := range endpoints {
		e.certificates.Store(fresh[i])
	}
	return nil
}
