package config

import "github.com/xbroker/xbroker/protocol/web"

func (s *Settings) webProperties() []property {
	cookies := &s.Web.Sessions
	return []property{
		{"web.allowOrigins", list(&s.Web.AllowOrigins), "the web origins whose pages may call the broker, or *"},
		{"web.allowHosts", list(&s.Web.AllowHosts), "further names by which a broker without passwords may be called, or *"},
		{"web.session.name", matching(&cookies.CookieName, "letters, digits and any of ._-", `^[\w.-]{1,100}$`), "the name of the session cookie"},
		{"web.session.path", matching(&cookies.CookiePath, "a path such as / or /broker", `^/([\w~-][\w.~-]*/)*([\w~-][\w.~-]*)?$`), "the cookie's path, and the console's"},
		{"web.session.idleTimeout", duration(&cookies.IdleTimeout), "the idle time that ends a cookie session; 0 for none"},
		{"web.session.absoluteTimeout", duration(&cookies.AbsoluteTimeout), "the age that ends it; 0 for none"},
		{"web.session.max", number(&cookies.Max, -1), "the cookie sessions; 0 for no limit"},
		{"web.metrics", choice(&s.Web.Metrics, web.Open, web.Admin, web.Off), "who may read /metrics"},
		{"web.pprof", choice(&s.Web.Profiling, web.Open, web.Admin, web.Off), "who may use /debug/pprof/"},
	}
}
