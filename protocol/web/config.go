package web

import (
	"io/fs"
	"strings"
	"time"

	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

// Config holds the settings of the port. Begin with [DefaultConfig].
type Config struct {
	Sessions SessionConfig
	// AllowOrigins lists the origins, besides the broker's own, whose pages may call, or "*".
	AllowOrigins []string
	// AllowHosts lists the names by which a broker without passwords may be called,
	// besides addresses, localhost and the machine's own, or "*".
	AllowHosts         []string
	Metrics, Profiling Access
	// Proxies are the reverse proxies whose word on a client is believed.
	Proxies forwarded.Proxies
	// Client has the JavaScript client's files.
	Client fs.FS
}

// SessionConfig sets the cookie sessions. Zero or less is no timeout, and no limit.
type SessionConfig struct {
	CookieName, CookiePath       string
	IdleTimeout, AbsoluteTimeout time.Duration
	Max                          int64
}

// Access says who may use an endpoint.
type Access string

// The kinds of access.
const (
	Open  Access = "open"
	Admin Access = "admin"
	Off   Access = "off"
)

// DefaultConfig returns the standard settings.
func DefaultConfig() Config {
	return Config{
		Metrics:   Open,
		Profiling: Off,
		Sessions: SessionConfig{
			CookieName:      "id",
			CookiePath:      "/",
			IdleTimeout:     30 * time.Minute,
			AbsoluteTimeout: 9 * time.Hour,
			Max:             1000,
		},
	}
}

// base returns the cookie's path without a last slash.
func (c *Config) base() string { return strings.TrimSuffix(c.Sessions.CookiePath, "/") }

// ConsolePath returns where the console is: under the cookie's path.
func (c *Config) ConsolePath() string { return c.base() + "/" }
