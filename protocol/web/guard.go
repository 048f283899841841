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

// newGuard checks host names only for a broker without passwords. There a client's address
// is all that gives it rights, and a foreign page could have its own name resolve to the broker's address.
func newGuard(config Config, checksPasswords bool) guard {
	var g guard
	for _, origin := range config.AllowOrigins {
		g.origins = append(g.origins, canonicalOrigin(origin))
	}
	if checksPasswords || slices.Contains(config.AllowHosts, "*") {
		return g
	}
	own, _ := os.Hostname() // or empty, as the Host of HTTP/1.0 is
	for _, host := range append([]string{"", "localhost", own}, config.AllowHosts...) {
		g.hosts = append(g.hosts, hostName(host))
	}
	return g
}

// canonicalOrigin spells an origin as browsers do: in lower case, and without its scheme's default port.
func canonicalOrigin(origin string) string {
	origin = strings.ToLower(strings.TrimSuffix(origin, "/"))
	if strings.HasPrefix(origin, "https://") {
		return strings.TrimSuffix(origin, ":443")
	}
	return strings.TrimSuffix(origin, ":80")
}

func hostName(hostPort string) string {
	address := url.URL{Host: strings.TrimSuffix(hostPort, "/")}
	return strings.ToLower(strings.TrimSuffix(address.Hostname(), "."))
}

func (g guard) knowsHost(hostPort string) bool {
	if g.hosts == nil {
		return true
	}
	host := hostName(hostPort)
	_, err := netip.ParseAddr(host)
	return err == nil || slices.Contains(g.hosts, host)
}

// isOwnPage reports whether a request's origin is the one at which its client reaches the broker.
func isOwnPage(r *http.Request) bool {
	origin := canonicalOrigin(r.Header.Get("Origin"))
	scheme, host, _ := strings.Cut(origin, "://")
	isPlainTwin := scheme == "http" && isSecureAtProxy(r)
	if host == "" || isPlainTwin {
		return false
	}
	return anyHost(r, func(own string) bool { return canonicalOrigin(scheme+"://"+own) == origin })
}

// trusts reports whether a request is no page's, or that of a page which may use the cookie.
func (g guard) trusts(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin == "" || isOwnPage(r) || g.names(origin)
}

func (g guard) names(origin string) bool {
	return origin != "*" && slices.Contains(g.origins, canonicalOrigin(origin))
}

// admit reports whether a request may be served. It answers those that it refuses, and preflights.
func (g guard) admit(w http.ResponseWriter, r *http.Request) bool {
	if !everyHost(r, g.knowsHost) && !isProbePath(r.URL.Path) {
		const refusal = "a broker without a password file answers only to the host names in web.allowHosts"
		http.Error(w, refusal, http.StatusForbidden)
		return false
	}
	if !g.admitOrigin(w, r) {
		http.Error(w, "web.allowOrigins does not name this page's origin", http.StatusForbidden)
		return false
	}
	if r.Method == http.MethodOptions {
		w.WriteHeader(http.StatusNoContent)
		return false
	}
	return true
}

// admitOrigin reports whether a request's page may call, and if so tells the browser.
func (g guard) admitOrigin(w http.ResponseWriter, r *http.Request) bool {
	origin := r.Header["Origin"]
	if origin == nil {
		return true
	}
	isTrusted := g.trusts(r)
	if !isTrusted && !slices.Contains(g.origins, "*") {
		return false
	}
	if isTrusted {
		w.Header().Set("Access-Control-Allow-Credentials", "true")
	}
	w.Header().Set("Access-Control-Allow-Origin", origin[0])
	w.Header().Set("Access-Control-Allow-Headers", "Content-Type, Content-Encoding")
	w.Header().Set("Vary", "Origin")
	return true
}

// contentPolicy allows the broker's own files and connections, and no markup made from text.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// protect sets the headers of all answers but those of XML-RPC.
func protect(header http.Header) {
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
}
