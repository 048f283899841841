package web

import (
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
)

// guard keeps the pages of other sites from using a browser against the broker.
type guard struct {
	origins []string
	// hosts is nil if any name will do.
	hosts []string
}

// Without passwords a client's address is all that gives it rights, and a foreign
// page could have its own name resolve to the broker's address.
func newGuard(config Config, checksPasswords bool) guard {
	g := guard{origins: config.AllowOrigins}
	if !checksPasswords && !slices.Contains(config.AllowHosts, "*") {
		own, _ := os.Hostname() // or empty, as the Host of HTTP/1.0 is
		g.hosts = append([]string{"", "localhost", own}, config.AllowHosts...)
	}
	return g
}

func hasFolded(list []string, item string) bool {
	return slices.ContainsFunc(list, func(other string) bool { return strings.EqualFold(strings.TrimSuffix(other, "/"), item) })
}

func (g guard) knowsHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	if _, err := netip.ParseAddr(host); err == nil || g.hosts == nil {
		return true
	}
	return hasFolded(g.hosts, strings.TrimSuffix(host, "."))
}

// trusts reports whether a request is no page's, or that of a page which may use the cookie.
func (g guard) trusts(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin == "" || host != "" && strings.EqualFold(host, r.Host) || hasFolded(g.origins, origin)
}

// admit answers the requests that it does not let through, and preflights.
func (g guard) admit(w http.ResponseWriter, r *http.Request) bool {
	if !g.knowsHost(r.Host) && r.URL.Path != healthPath && r.URL.Path != readyPath {
		http.Error(w, "a broker without a password file answers only to the host names in web.allowHosts", http.StatusForbidden)
		return false
	}
	if origin := r.Header["Origin"]; origin != nil {
		if g.trusts(r) {
			w.Header().Set("Access-Control-Allow-Credentials", "true")
		} else if !slices.Contains(g.origins, "*") {
			http.Error(w, "web.allowOrigins does not name this page's origin", http.StatusForbidden)
			return false
		}
		w.Header().Set("Access-Control-Allow-Origin", origin[0])
		w.Header().Set("Access-Control-Allow-Headers", "Content-Type, Content-Encoding")
		w.Header().Set("Vary", "Origin")
	}
	if r.Method == http.MethodOptions {
		w.WriteHeader(http.StatusNoContent)
		return false
	}
	return true
}

// contentPolicy allows the broker's own files and connections, and no markup made from text.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func protect(header http.Header) {
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
}
