package config

import (
	"math"
	"net/netip"

	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

const cookiePathPattern = `^/([\w~-][\w.~-]*/)*([\w~-][\w.~-]*)?$`

func (s *Settings) webProperties() []property {
	cookies := &s.Web.Sessions
	proxies := &s.Web.Proxies
	return []property{
		{"web.trustedProxies", networks(&proxies.Networks), "the reverse proxies whose word on a client is believed"},
		{"web.clientHeader", headerName(&proxies.Header), "the only header in which they name the client"},
		{"web.allowOrigins", list(&s.Web.AllowOrigins), "the web origins whose pages may call the broker, or *"},
		{"web.allowHosts", list(&s.Web.AllowHosts),
			"further names by which a broker without passwords may be called, or *"},
		{"web.session.name", matching(&cookies.CookieName, "letters, digits and any of ._-", `^[\w.-]{1,100}$`),
			"the name of the session cookie"},
		{"web.session.path", matching(&cookies.CookiePath, "a path such as / or /broker", cookiePathPattern),
			"the cookie's path, and the console's"},
		{"web.session.idleTimeout", duration(&cookies.IdleTimeout),
			"the idle time that ends a cookie session; 0 for none"},
		{"web.session.absoluteTimeout", duration(&cookies.AbsoluteTimeout), "the age that ends it; 0 for none"},
		{"web.session.max", anyNumber(&cookies.Max), "the cookie sessions; 0 or less for no limit"},
		{"web.metrics", choice(&s.Web.Metrics, web.Open, web.Admin, web.Off), "who may read /metrics"},
		{"web.pprof", choice(&s.Web.Profiling, web.Open, web.Admin, web.Off), "who may use /debug/pprof/"},
	}
}

func headerName(field *string) value {
	return matching(field, "the name of a header, such as X-Forwarded-For", `^[\w-]{0,100}$`)
}

func anyNumber(field *int64) value {
	return between(field, "a whole number", math.MinInt64, math.MaxInt64)
}

func networks(field *[]netip.Prefix) value {
	const allowed = "a comma list of the proxies' addresses or networks, such as 127.0.0.1,10.0.0.0/24; " +
		"no host names, and not all addresses"
	return bind(field, allowed, parseNetworks, formatNetworks)
}

func parseNetworks(text string) ([]netip.Prefix, bool) {
	var all []netip.Prefix
	for _, item := range splitList(text) {
		network, err := forwarded.ParseNetwork(item)
		if err != nil {
			return nil, false
		}
		all = append(all, network)
	}
	return all, true
}

func formatNetworks(all []netip.Prefix) string {
	var items []string
	for _, network := range all {
		if network.IsSingleIP() {
			items = append(items, network.Addr().String())
		} else {
			items = append(items, network.String())
		}
	}
	return joinList(items)
}
