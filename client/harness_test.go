package client_test

import (
	"context"
	"errors"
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
	// addresses has the listener of each URL scheme.
	addresses map[string]string
	broker    *broker.Broker
	stop      func()
}

func startServer(dir string, config socket.Config, configure ...func(*broker.Config)) *server {
	c := broker.DefaultConfig()
	c.StoreFile, c.Logger = filepath.Join(dir, "test.db"), slog.New(slog.DiscardHandler)
	for _, change := range configure {
		change(&c)
	}
	b := must(broker.Open(c))
	sockets := socket.NewServer(b, config)
	web := &http.Server{Handler: &xmlrpc.Handler{Broker: b, MaxRequestBytes: 1 << 20, WriteTimeout: patience}}
	s := &server{broker: b, addresses: make(map[string]string), stop: func() { _ = errors.Join(b.Close(), sockets.Close(), web.Close()) }}
	for scheme, serve := range map[string]func(net.Listener) error{"socket": sockets.Serve, "http": web.Serve} {
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		s.addresses[scheme] = listener.Addr().String()
		go func() { _ = serve(listener) }()
	}
	return s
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
	s := &scene{T: t, ctx: ctx, scheme: scheme, dir: t.TempDir(), config: socket.Config{Config: channel.DefaultConfig()}}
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

func (s *scene) dialAt(url, user string, options ...client.Option) *peer {
	s.Helper()
	p := &peer{scene: s, messages: make(chan client.Message, 100_000), changes: make(chan client.Change, 10_000)}
	var err error
	p.Session, err = client.Dial(s.ctx, url, append([]client.Option{
		client.User(user, "secret"), client.Reconnect(client.Backoff(time.Millisecond, 20*time.Millisecond)),
		client.OnChange(func(c client.Change) { p.changes <- c }),
	}, options...)...)
	s.check(err)
	s.Cleanup(p.Leave)
	return p
}

// dial goes through the proxy, and direct past it.
func (s *scene) dial(user string, options ...client.Option) *peer {
	return s.dialAt(s.scheme+"://"+s.proxy.Address(), user, options...)
}

func (s *scene) direct(user string, options ...client.Option) *peer {
	return s.dialAt(s.server.url("socket"), user, options...)
}

func (s *scene) check(err error) {
	if s.Helper(); err != nil {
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
		if c := receive(p.scene, p.changes); c.To == state {
			return c.Err
		} else if c.To == client.Failed {
			p.scene.Fatalf("the session has failed: %v", c.Err)
		}
	}
}
