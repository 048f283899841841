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

// resolver finds the client of each request that comes in from outside, at a single broker or at any node.
type resolver struct {
	proxies forwarded.Proxies
	log     *slog.Logger
	reports rate.Sometimes
}

func newResolver(proxies forwarded.Proxies, log *slog.Logger) *resolver {
	return &resolver{proxies: proxies, log: log, reports: rate.Sometimes{Interval: proxyReportInterval}}
}

// resolve puts the client in the place of its proxy.
func (res *resolver) resolve(r *http.Request) {
	proxy := r.RemoteAddr
	err := res.proxies.Resolve(r)
	if err != nil {
		res.reports.Do(func() {
			res.log.Warn("the client of a forwarded request is unknown", "proxy", proxy, "cause", err)
		})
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
