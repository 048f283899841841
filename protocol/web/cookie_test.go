package web_test

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestEachRequestUnderThePathGetsTheCookie(t *testing.T) {
	run(t, withPasswords, func(c *settings) { c.Sessions.CookiePath = "/s" }, func(p *port) {
		for request, want := range map[string]int{
			"GET /s": 1, "GET /s/": 1, "HEAD /s/xbroker.js": 1, "GET /s/console/style.css": 1, "GET /s/missing": 1,
			"GET /s/session": 1, "GET /s/ws": 1, "PUT /s/x": 1, "POST /s/login": 1, "POST /s/RPC2": 1,
			"GET /": 0, "GET /so": 0, "GET /xbroker.js": 0, "POST /RPC2": 0, "POST /logout": 0, "OPTIONS /s/": 0,
		} {
			b := p.browser()
			first := b.do(request, ping, "Origin", "http://localhost").Header()["Set-Cookie"]
			second := b.do(request, ping, "Origin", "http://localhost").Header()["Set-Cookie"]
			if len(first) != want || len(second) != 0 {
				p.Errorf("%s sets %q, and then %q", request, first, second)
			}
		}
	})
}

func TestProgramsStartNoCookieSessionButKeepOneAlive(t *testing.T) {
	run(t, withPasswords, nil, func(p *port) {
		user := p.browser().login("ida")
		for _, request := range []string{"POST /RPC2", "GET /healthz", "GET /readyz", "GET /metrics"} {
			p.equal(p.browser().do(request, ping).Header().Get("Set-Cookie"), "")
			pass(29 * time.Minute)
			user.do(request, ping)
		}
		pass(29 * time.Minute)
		p.equal(user.isKnown(), true)
	})
}

func TestTheCookieOfAnotherSitesPage(t *testing.T) {
	const lax, partitioned = "HttpOnly; Secure; SameSite=Lax", "HttpOnly; Secure; SameSite=None; Partitioned"
	run(t, withPasswords, func(c *settings) { c.AllowOrigins = []string{"https://app.test", "*"} }, func(p *port) {
		for _, s := range []struct{ url, origin, site, want string }{
			{"https://broker.test", "https://app.test", "cross-site", partitioned},
			{"https://broker.test", "https://app.test", "", partitioned},
			{"http://localhost", "https://app.test", "cross-site", partitioned},
			{"https://broker.test", "https://app.test", "same-site", lax},
			{"https://broker.test", "https://broker.test", "", lax},
			{"https://broker.test", "", "cross-site", lax},
			{"http://broker.test", "https://app.test", "", "HttpOnly; SameSite=Lax"},
			{"https://broker.test", "https://any.test", "cross-site", ""},
		} {
			w := p.browser().do("GET "+s.url+"/session", "", "Origin", s.origin, "Sec-Fetch-Site", s.site)
			_, attributes, _ := strings.Cut(w.Header().Get("Set-Cookie"), "Path=/; ")
			p.equal(attributes, s.want)
		}
	})
}

func TestALoginCountsAmongSeveralCookiesAndALogoutEndsThemAll(t *testing.T) {
	run(t, withPasswords, nil, func(p *port) {
		anonymous := p.browser()
		anonymous.do("GET /", "")
		user := p.browser().login("ida")
		both := "id=" + anonymous.cookie.Value + "; id=" + user.cookie.Value
		p.contains(p.browser().do("GET /session", "", "Cookie", both).Body.String(), `"user":"ida"`)
		p.equal(p.browser().do("POST /logout", "", "Cookie", both).Code, http.StatusOK)
		p.equal(anonymous.isKnown() || user.isKnown(), false)
	})
}
