package client_test

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

// patience bounds every wait, so that a failure shows as one.
const patience = 2 * time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// server is a broker with both protocols on loopback.
type server struct {
	broker  *broker.Broker
	sockets *socket.Server
	web     *http.Server
	// addresses has the listener of each URL scheme.
	addresses map[string]string
}

func startServer(dir string, config socket.Config, configure ...func(*broker.Config)) *server {
	c := broker.DefaultConfig()
	c.StoreFile = filepath.Join(dir, "test.db")
	c.Logger = slog.New(slog.DiscardHandler)
	for _, change := range configure {
		change(&c)
	}
	b := must(broker.Open(c))
	s := &server{
		broker:    b,
		sockets:   socket.NewServer(b, config),
		web:       &http.Server{Handler: &xmlrpc.Handler{Broker: b, MaxRequestBytes: 1 << 20, WriteTimeout: patience}},
		addresses: make(map[string]string),
	}
	s.listen("socket", s.sockets.Serve)
	s.listen("http", s.web.Serve)
	return s
}

func (s *server) listen(scheme string, serve func(net.Listener) error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s.addresses[scheme] = listener.Addr().String()
	go func() { _ = serve(listener) }()
}

func (s *server) stop() {
	_ = s.broker.Close()
	_ = s.sockets.Close()
	_ = s.web.Close()
}

func (s *server) url(scheme string) string { return scheme + "://" + s.addresses[scheme] }

// brokerURL serves the examples.
var brokerURL string

func TestMain(m *testing.M) {
	dir := must(os.MkdirTemp("", "client"))
	defer func() { _ = os.RemoveAll(dir) }()
	s := startServer(dir, socket.Config{Config: channel.DefaultConfig()})
	defer s.stop()
	brokerURL = s.url("socket")
	m.Run()
}

// scene is a test with a broker, and a proxy in front of one of its protocols.
type scene struct {
	*testing.T
	ctx         context.Context
	scheme, dir string
	config      socket.Config
	server      *server
	proxy       *proxy.Proxy
}

func newScene(t *testing.T, scheme string, configure ...func(*socket.Config)) *scene {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	s := &scene{T: t, ctx: ctx, scheme: scheme, dir: t.TempDir()}
	s.config.Config = channel.DefaultConfig()
	for _, change := range configure {
		change(&s.config)
	}
	s.server = startServer(s.dir, s.config)
	s.proxy = proxy.New(t, s.server.addresses[scheme])
	t.Cleanup(func() { s.server.stop() })
	return s
}

func bothProtocols(t *testing.T, test func(*scene)) {
	t.Parallel()
	for _, scheme := range []string{"socket", "http"} {
		t.Run(scheme, func(t *testing.T) { test(newScene(t, scheme)) })
	}
}

// proxied is the URL of the broker through the proxy, with the scene's protocol.
func (s *scene) proxied() string { return s.urlOf(s.proxy.Address()) }

// direct is the URL of the broker past the proxy, with SOCKET.
func (s *scene) direct() string { return s.server.url("socket") }

func (s *scene) urlOf(address string) string { return s.scheme + "://" + address }

// restart replaces the broker with one on the same store.
func (s *scene) restart(configure ...func(*broker.Config)) {
	s.proxy.Route("")
	s.server.stop()
	s.server = startServer(s.dir, s.config, configure...)
	s.proxy.Route(s.server.addresses[s.scheme])
}

// peer is a session with what it has received and gone through.
type peer struct {
	*client.Session
	scene    *scene
	messages chan client.Message
	changes  chan client.Change
}

// dial logs a user in until the test ends. Unless an option says otherwise, the session reconnects within milliseconds.
func (s *scene) dial(url, user string, options ...client.Option) *peer {
	s.Helper()
	p := &peer{scene: s, messages: make(chan client.Message, 100_000), changes: make(chan client.Change, 10_000)}
	usual := []client.Option{
		client.User(user, "secret"),
		client.Reconnect(client.Backoff(time.Millisecond, 20*time.Millisecond)),
		client.OnChange(func(c client.Change) { p.changes <- c }),
	}
	session, err := client.Dial(s.ctx, url, append(usual, options...)...)
	s.check(err)
	s.Cleanup(session.Leave)
	p.Session = session
	return p
}

// defaultStrategy takes back the quick strategy of dial.
var defaultStrategy = client.Reconnect(nil)

func (s *scene) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func receive[T any](s *scene, from <-chan T) (v T) {
	s.Helper()
	select {
	case v = <-from:
	case <-s.ctx.Done():
		s.Fatal("nothing has come")
	}
	return v
}

func (p *peer) collect(m client.Message) { p.messages <- m }

// collectAndWait returns a handler that collects each message, and returns only once the channel is closed.
func (p *peer) collectAndWait(release <-chan struct{}) func(client.Message) {
	return func(m client.Message) {
		p.collect(m)
		<-release
	}
}

func (p *peer) subscribe(oid string, options ...client.SubscribeOption) {
	must(p.Subscribe(p.scene.ctx, client.Topic(oid), p.collect, options...))
}

func (p *peer) publish(oid, content string, options ...client.PublishOption) {
	must(p.Publish(p.scene.ctx, oid, []byte(content), options...))
}

func (p *peer) expect(content string) client.Message {
	p.scene.Helper()
	m := receive(p.scene, p.messages)
	if string(m.Content) != content {
		p.scene.Fatalf("got %q, want %q", m.Content, content)
	}
	return m
}

// reaches waits for a state, and returns its cause.
func (p *peer) reaches(state client.State) error {
	p.scene.Helper()
	for {
		c := receive(p.scene, p.changes)
		if c.To == state {
			return c.Err
		}
		if c.To == client.Failed {
			p.scene.Fatalf("the session has failed: %v", c.Err)
		}
	}
}
