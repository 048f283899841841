package web_test

import (
	"encoding/base64"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/xbroker/xbroker/protocol/web"
)

const ping = "<methodCall><methodName>xmlBlaster.ping</methodName>" +
	"<params><param><value/></param></params></methodCall>"

func TestOnlyAllowedWebPagesMayCall(t *testing.T) {
	run(t, withPasswords, func(c *settings) { c.AllowOrigins = []string{"https://friend.test"} }, func(p *port) {
		b := p.browser()
		requests := []string{"POST /RPC2", "OPTIONS /RPC2", "GET /ws", "POST /poll/open", "POST /login", "POST /logout"}
		foes := []string{"https://foe.test", "null", "http://localhost:81", "https://friend.test.foe.test"}
		for _, request := range requests {
			for _, origin := range foes {
				p.equal(b.do(request, ping, "Origin", origin).Code, http.StatusForbidden)
			}
		}
		for _, origin := range []string{"https://friend.test", "http://localhost"} {
			w := b.do("POST /RPC2", ping, "Origin", origin)
			p.contains(w.Body.String(), "OK")
			p.equal(w.Header().Get("Access-Control-Allow-Origin"), origin)
		}
	})
	run(t, withPasswords, func(c *settings) { c.AllowOrigins = []string{"*"} }, func(p *port) {
		p.contains(p.browser().login("root").poll("Origin", "https://any.test").call("connect", ""), "accessDenied")
	})
}

func TestABrokerWithoutPasswordsRefusesAForeignHost(t *testing.T) {
	for _, passwords := range []bool{false, true} {
		run(t, passwords, func(c *settings) { c.AllowHosts = []string{"broker.test"} }, func(p *port) {
			for host, known := range map[string]bool{
				"localhost:80": true, "[::1]:80": true, "127.0.0.1": true, "Broker.test.": true, "foe.test": false,
			} {
				p.equal(p.browser().do("POST http://"+host+"/RPC2", ping).Code == 200, known || passwords)
				p.equal(p.browser().do("GET http://"+host+"/healthz", "").Code, 200)
			}
		})
	}
}

func TestPagesHaveAStrictPolicy(t *testing.T) {
	run(t, withPasswords, nil, func(p *port) {
		for path, status := range map[string]int{
			"/": 200, "/console/style.css": 200, "/console/": 404, "/other": 404, "/debug/pprof/": 404,
		} {
			w := p.browser().do("GET "+path, "")
			p.equal(w.Code, status)
			p.contains(w.Header().Get("Content-Security-Policy"), "default-src 'none'; script-src 'self';")
		}
	})
}

func TestOperatorsEndpoints(t *testing.T) {
	configure := func(c *settings) {
		c.Metrics = web.Admin
		c.Profiling = web.Admin
	}
	run(t, withPasswords, configure, func(p *port) {
		c := p.browser().login("ida").poll()
		c.call("connect", "")
		c.call("publish", `"oid":"tide"`)
		root := p.browser().login("root")
		metrics := root.do("GET /metrics", "").Body.String()
		for _, line := range []string{
			"xbroker_sessions 1", "xbroker_http_sessions 2", "xbroker_publishes_total 1",
			`xbroker_logouts_total{reason="timeout"} 0`,
		} {
			p.contains(metrics, "\n"+line+"\n")
		}
		p.equal(regexp.MustCompile(`\b(ida|tide)\b`).FindString(metrics), "")
		for _, path := range []string{"GET /metrics", "GET /debug/pprof/goroutine"} {
			p.equal(c.do(path, "").Code, http.StatusUnauthorized)
			asRoot := "Basic " + base64.StdEncoding.EncodeToString([]byte("root:lantern"))
			p.equal(p.browser().do(path, "", "Authorization", asRoot).Code, 200)
		}
		p.equal(root.do("GET /readyz", "").Code, 200)
		must(0, p.broker.Close())
		p.equal(root.do("GET /readyz", "").Code, http.StatusServiceUnavailable)
	})
}

func TestPollingConnectionsAreBoundedAndEndWhenAbandoned(t *testing.T) {
	run(t, !withPasswords, func(c *settings) { c.maxPolls = 1 }, func(p *port) {
		c := p.browser().poll()
		p.contains(c.call("connect", `"user":"ida"`), `"result"`)
		p.contains(p.browser().poll().secret, "too many")
		pass(2 * time.Minute)
		p.contains(c.receive(), "is closed")
		p.equal(p.broker.Figures().Sessions, int64(0))
		p.contains(p.browser().poll().call("ping", ""), `"result":true`)
	})
}

func TestARepeatedPollingRequestHasNoEffect(t *testing.T) {
	run(t, !withPasswords, nil, func(p *port) {
		c := p.browser().poll()
		c.call("connect", `"user":"ida"`)
		c.call("publish", "")
		c.sends--
		p.contains(c.call("publish", ""), "is closed")
		p.equal(p.broker.Figures().Publishes, int64(1))
	})
}
