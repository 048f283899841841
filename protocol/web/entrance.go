package web

import (
	"log/slog"
	"net/http"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

// proxyReportInterval keeps a proxy that is set up wrongly from flooding the log.
const proxyReportInterval = time.Minute

// entrance is where a request comes in from outside, at a single broker or at any node of a cluster.
type entrance struct {
	proxies forwarded.Proxies
	log     *slog.Logger
	reports rate.Sometimes
}

func newEntrance(proxies forwarded.Proxies, log *slog.Logger) *entrance {
	return &entrance{proxies: proxies, log: log, reports: rate.Sometimes{Interval: proxyReportInterval}}
}

// resolve puts the client in the place of its proxy.
func (e *entrance) resolve(r *http.Request) {
	proxy := r.RemoteAddr
	err := e.proxies.Resolve(r)
	if err != nil {
		e.reports.Do(func() { e.log.Warn("the client of a forwarded request is unknown", "proxy", proxy, "cause", err) })
	}
}

// isSecure reports whether the client of a resolved request has used TLS.
func isSecure(r *http.Request) bool {
	return r.TLS != nil || isSecureAtProxy(r)
}

func isSecureAtProxy(r *http.Request) bool { return r.Header.Get(forwarded.ProtoHeader) == "https" }

// everyHost reports whether each host that a resolved request names passes a test.
func everyHost(r *http.Request, passes func(host string) bool) bool {
	return !anyHost(r, func(host string) bool { return !passes(host) })
}

// anyHost reports whether one of them does.
func anyHost(r *http.Request, passes func(host string) bool) bool {
	return passes(r.Host) || slices.ContainsFunc(r.Header[forwarded.HostHeader], passes)
}
