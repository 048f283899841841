package web_test

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/web"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// port is a handler on a real broker, in a bubble where time passes only when all wait.
type port struct {
	*testing.T
	broker  *broker.Broker
	handler *web.Handler
	users   string
}

const withPasswords = true

// settings are what a test may change.
type settings struct {
	web.Config
	maxPolls int64
}

// run has the users root, an administrator, and ida, whose password is "lantern".
func run(t *testing.T, passwords bool, configure func(*settings), test func(*port)) {
	c := broker.DefaultConfig()
	c.StoreFile = filepath.Join(t.TempDir(), "test.db")
	c.Logger = slog.New(slog.DiscardHandler)
	if passwords {
		c.Auth.PasswordFile = filepath.Join(t.TempDir(), "users")
		c.Auth.Roles = map[string][]string{"root": {"admin"}}
		hash := sha1.Sum([]byte("lantern"))
		users := fmt.Appendf(nil, "root:{SHA}%s\nida:{SHA}%[1]s", base64.StdEncoding.EncodeToString(hash[:]))
		must(0, os.WriteFile(c.Auth.PasswordFile, users, 0o600))
	}
	s := settings{Config: web.DefaultConfig(), maxPolls: 100}
	s.Client = fstest.MapFS{"xbroker.js": {}}
	if configure != nil {
		configure(&s)
	}
	synctest.Test(t, func(t *testing.T) {
		p := &port{T: t, users: c.Auth.PasswordFile, broker: must(broker.Open(c))}
		env := protocol.Env{
			Broker: p.broker, Channel: channel.DefaultConfig(), MaxConnections: s.maxPolls, HTTP: http.NewServeMux(),
		}
		p.handler = web.NewHandler(env, s.Config)
		defer p.handler.Shutdown(t.Context())
		defer func() { must(0, p.broker.Close()) }()
		test(p)
	})
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (p *port) equal(got, want any) {
	p.Helper()
	if got != want {
		p.Errorf("got %#v, want %#v", got, want)
	}
}

func (p *port) contains(got, want string) {
	p.Helper()
	if !strings.Contains(got, want) {
		p.Errorf("%s lacks %s", got, want)
	}
}

// browser keeps one cookie, and sends it everywhere.
type browser struct {
	*port
	cookie *http.Cookie
}

func (p *port) browser() *browser { return &browser{port: p} }

// do takes a request such as "GET /path", and headers as names and values.
func (b *browser) do(request, body string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	if target[0] == '/' {
		target = "http://localhost" + target
	}
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.RemoteAddr = "127.0.0.1:1"
	if b.cookie != nil {
		r.AddCookie(b.cookie)
	}
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	w := httptest.NewRecorder()
	b.handler.ServeHTTP(w, r)
	if set := w.Header().Get("Set-Cookie"); set != "" {
		b.cookie = must(http.ParseSetCookie(set))
	}
	return w
}

func (b *browser) login(user string) *browser {
	b.Helper()
	b.equal(b.do("POST /login", `{"user":"`+user+`","password":"lantern"}`).Code, 200)
	return b
}

// isKnown makes a request, and reports whether the cookie was still good.
func (b *browser) isKnown() bool {
	before := b.cookie
	b.do("GET /session", "")
	return before != nil && b.cookie == before
}

// poll is a polling connection.
type poll struct {
	*browser
	secret          string
	sends, receives int
}

func (b *browser) poll(headers ...string) *poll {
	return &poll{browser: b, secret: b.do("POST /poll/open", "", headers...).Body.String()}
}

func (p *poll) receive() string {
	p.receives++
	return p.do("POST /poll/receive", fmt.Sprintln(p.secret, p.receives)).Body.String()
}

func (p *poll) call(method, params string) string {
	p.sends++
	request := `{"id":1,"method":"` + method + `","params":{` + params + "}}\n"
	p.do("POST /poll/send", fmt.Sprintln(p.secret, p.sends)+request)
	return p.receive()
}
