package web_test

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/xbroker/xbroker/protocol/web"
)

func trustLoopback(c *settings) {
	c.Proxies.Networks = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
}

func TestAForwardedRequestHasNoLocalRights(t *testing.T) {
	for _, isNamed := range []bool{false, true} {
		configure := func(c *settings) {
			c.Metrics = web.Admin
			if isNamed {
				trustLoopback(c)
			}
		}
		run(t, !withPasswords, configure, func(p *port) {
			p.equal(p.browser().do("GET /metrics", "").Code, http.StatusOK)
			outside := []string{"X-Forwarded-For", "203.0.113.7"}
			p.equal(p.browser().do("GET /metrics", "", outside...).Code, http.StatusUnauthorized)
			p.contains(p.browser().do("POST /login", `{"user":"ida"}`, outside...).Body.String(), `"admin":false`)
			c := p.browser().poll(outside...)
			c.call("connect", `"user":"ida"`)
			p.contains(c.call("broker.figures", ""), "notAuthorized")

			inside := p.browser().do("GET /metrics", "", "X-Forwarded-For", "127.0.0.2")
			p.equal(inside.Code == http.StatusOK, isNamed)
		})
	}
}

func TestAnOriginIsTheSameWithAndWithoutItsDefaultPort(t *testing.T) {
	configure := func(c *settings) { c.AllowOrigins = []string{"https://Friend.test:443/"} }
	run(t, withPasswords, configure, func(p *port) {
		for _, s := range []struct {
			host, origin string
			status       int
		}{
			{"broker.test:443", "https://broker.test", 200},
			{"broker.test:80", "http://broker.test", 200},
			{"[::1]", "https://[::1]:443", 200},
			{"broker.test", "https://friend.test", 200},
			{"broker.test:443", "http://broker.test", 403},
			{"broker.test:80", "https://broker.test", 403},
			{"broker.test:8443", "https://broker.test", 403},
			{"broker.test", "http://friend.test:443", 403},
		} {
			p.equal(p.browser().do("POST http://"+s.host+"/", ping, "Origin", s.origin).Code, s.status)
		}
		plainPage := p.browser().do("POST /", ping, "Origin", "http://localhost", "X-Forwarded-Proto", "https")
		p.equal(plainPage.Code, http.StatusForbidden)
	})
}

func TestOnlyANamedProxyTellsTheHost(t *testing.T) {
	status := func(p *port, host, forwardedHost string) int {
		headers := []string{"Origin", "https://" + forwardedHost, "X-Forwarded-Host", forwardedHost}
		return p.browser().do("POST http://"+host+"/", ping, headers...).Code
	}
	run(t, withPasswords, nil, func(p *port) { p.equal(status(p, "localhost", "broker.test"), http.StatusForbidden) })
	configure := func(c *settings) {
		trustLoopback(c)
		c.AllowHosts = []string{"broker.test:443"}
	}
	run(t, !withPasswords, configure, func(p *port) {
		p.equal(status(p, "localhost", "broker.test"), http.StatusOK)
		p.equal(status(p, "localhost", "foe.test"), http.StatusForbidden)
		p.equal(status(p, "foe.test", "broker.test"), http.StatusForbidden)
	})
}
