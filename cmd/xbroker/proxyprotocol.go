package main

import (
	"fmt"
	"log/slog"
	"net"

	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// behindProxy returns the listener that TLS and the protocol read from.
func behindProxy(plain net.Listener, l config.Listener, _ *config.Settings, _ *slog.Logger) (net.Listener, error) {
	if l.ProxyProtocol {
		return nil, fmt.Errorf("%sproxyProtocol needs web.trustedProxies", l.Prefix)
	}
	return plain, nil
}
