package websocket_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	wire "github.com/coder/websocket"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/websocket"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type stranger struct{}

func (stranger) Pass() *broker.Pass { return nil }
func (stranger) Refresh()           {}

type peer struct {
	*testing.T
	ctx  context.Context
	url  string
	conn *wire.Conn
	// received counts as recovery does.
	received int
}

func start(t *testing.T) *peer {
	t.Parallel()
	c, config := broker.DefaultConfig(), channel.DefaultConfig()
	c.StoreFile, c.Logger, config.MaxMessageBytes = filepath.Join(t.TempDir(), "test.db"), slog.New(slog.DiscardHandler), 1<<20
	b := must(broker.Open(c))
	server := websocket.NewServer(b, config, 0)
	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { server.Upgrade(w, r, stranger{}) }))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(func() {
		cancel()
		must(0, b.Close())
		server.Shutdown(ctx)
		listener.Close()
	})
	return (&peer{T: t, ctx: ctx, url: listener.URL}).another()
}

func (p *peer) another() *peer {
	conn, _, err := wire.Dial(p.ctx, p.url, nil) //nolint:bodyclose // the connection owns it
	must(conn, err).SetReadLimit(-1)
	p.Cleanup(func() { _ = conn.CloseNow() })
	return &peer{T: p.T, ctx: p.ctx, url: p.url, conn: conn}
}

func (p *peer) send(text string) { must(0, p.conn.Write(p.ctx, wire.MessageText, []byte(text))) }

// expect returns the last group of a pattern that the next message matches.
func (p *peer) expect(pattern string) string {
	p.Helper()
	_, text, err := p.conn.Read(p.ctx)
	p.received += len(text) + 1
	found := regexp.MustCompile(pattern).FindSubmatch(text)
	if err != nil || found == nil {
		p.Fatalf("got %.500s and %v, want %s", text, err, pattern)
	}
	return string(found[len(found)-1])
}

func (p *peer) call(method, params, pattern string) string {
	p.Helper()
	p.send(`{"id":"x","method":"` + method + `","params":{` + params + `}}`)
	return p.expect(`^\{"id":"x",.*` + pattern)
}

func TestJSONMethods(t *testing.T) {
	p := start(t)
	p.call("publish", "", "accessDenied")
	p.call("connect", `"user":"ida"`, `"name":"/node/xbroker/client/ida/`)
	p.call("connect", `"user":"ida"`, "illegalArgument")
	p.call("publish", `"key":"<key oid='raw'><sea/></key>","content":{"base64":"/wA="},"qos":"<qos><persistent/></qos>"`, `"oid":"raw","received":"\d+"`)
	p.call("get", `"xpath":"//sea"`, `"oid":"raw","content":\{"base64":"/wA="\},"sender":"[^"]*ida`)
	p.call("publish", `"content":7`, "the argument content is no base64")
	p.call("dance", "", `there is no method \\"dance`)
	p.call("lock.acquire", `"name":"door","scope":"session"`, `"acquired":true`)
	p.call("session.page", `"filter":"all","limit":5`, `"callback":"ALIVE".*"total":1`)
	p.call("topic.page", `"limit":1`, `"history":1,.*"oid":"raw"`)

	p.call("subscribe", `"oid":"<tide>"`, `"subscriptionId":"__subId:`)
	p.send(`{"method":"publish","params":{"oid":"<tide>","content":"high\nwater"}}`)
	p.send(`{"id":` + p.expect(`^\{"id":(\d+),"method":"update".*"oid":"<tide>","content":"high\\nwater"`) + `,"error":{"message":"no"}}`)
	p.call("unSubscribe", `"oid":"<tide>"`, `"subscriptionId"`)
	p.call("erase", `"oid":"raw"`, `"oid":"raw"`)
	p.call("disconnect", "", `"result":true`)
	if _, _, err := p.conn.Read(p.ctx); wire.CloseStatus(err) != wire.StatusNormalClosure {
		t.Error(err)
	}
}

func TestABadMessageClosesOnlyItsWebSocket(t *testing.T) {
	p := start(t)
	for text, cause := range map[string]string{"[1]": "not a JSON object", strings.Repeat(" ", 64<<10+1): "more than 65536 bytes"} {
		other := p.another()
		other.send(text)
		other.expect(`"method":"closed".*` + cause)
	}
	p.call("ping", "", "true")
}

func TestAWebSocketResumesWhereItBroke(t *testing.T) {
	p := start(t)
	stream := p.call("connect", `"user":"ida","qos":"<qos><recovery timeout='60000'/></qos>"`, `"stream":"(\w+)"`)
	p.received = 0
	p.call("subscribe", `"oid":"tide"`, "result")
	must(0, p.conn.CloseNow())

	other := p.another()
	other.call("connect", `"user":"bob"`, "result")
	other.call("publish", `"oid":"tide","content":"missed"`, "result")
	back := p.another()
	back.call("connect", fmt.Sprintf(`"qos":"<qos><recovery stream='%s' received='%d'/></qos>"`, stream, p.received), `"received":56,`)
	back.expect(`"content":"missed"`)
}
