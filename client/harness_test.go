package client_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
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
	stop      func()
}

func startServer(dir string, config socket.Config) *server {
	c := broker.DefaultConfig()
	c.StoreFile, c.Logger = filepath.Join(dir, "test.db"), slog.New(slog.DiscardHandler)
	b := must(broker.Open(c))
	sockets := socket.NewServer(b, config)
	web := &http.Server{Handler: &xmlrpc.Handler{Broker: b, MaxRequestBytes: 1 << 20, WriteTimeout: patience}}
	s := &server{addresses: make(map[string]string), stop: func() { _ = errors.Join(b.Close(), sockets.Close(), web.Close()) }}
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
	s := startServer(dir, socket.DefaultConfig())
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
	proxy       *proxy
}

func newScene(t *testing.T, scheme string, configure ...func(*socket.Config)) *scene {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	s := &scene{T: t, ctx: ctx, scheme: scheme, dir: t.TempDir(), config: socket.DefaultConfig()}
	for _, change := range configure {
		change(&s.config)
	}
	s.server = startServer(s.dir, s.config)
	s.proxy = newProxy(s.server.addresses[scheme])
	t.Cleanup(func() { s.proxy.close(); s.server.stop() })
	return s
}

func bothProtocols(t *testing.T, test func(*scene)) {
	t.Parallel()
	for _, scheme := range []string{"socket", "http"} {
		t.Run(scheme, func(t *testing.T) { test(newScene(t, scheme)) })
	}
}

func (s *scene) restart() {
	s.proxy.route("")
	s.server.stop()
	s.server = startServer(s.dir, s.config)
	s.proxy.route(s.server.addresses[s.scheme])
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
	return s.dialAt(s.scheme+"://"+s.proxy.Addr().String(), user, options...)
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

// proxy forwards connections, and breaks them in the ways that networks do.
type proxy struct {
	net.Listener
	running sync.WaitGroup

	mu     sync.Mutex
	target string
	conns  []net.Conn
	// frozen drops what passes from the client and to it, without closing anything.
	frozen [2]bool
	// cuts has the rising counts of bytes, in both directions, at which to cut.
	cuts   []int
	passed int
}

func newProxy(target string) *proxy {
	p := &proxy{Listener: must(net.Listen("tcp", "127.0.0.1:0")), target: target}
	p.running.Go(func() {
		for front, err := p.Accept(); err == nil; front, err = p.Accept() {
			p.connect(front)
		}
	})
	return p
}

func (p *proxy) connect(front net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var back net.Conn
	if p.target != "" {
		back, _ = net.Dial("tcp", p.target)
	}
	if back == nil {
		_ = front.Close()
		return
	}
	p.conns = append(p.conns, front, back)
	for direction, ends := range [][2]net.Conn{{front, back}, {back, front}} {
		p.running.Go(func() {
			_, _ = io.Copy(valve{p, direction, ends[1]}, struct{ io.Reader }{ends[0]})
			p.mu.Lock()
			defer p.mu.Unlock()
			if !p.frozen[direction] {
				_, _ = front.Close(), back.Close()
			}
		})
	}
}

type valve struct {
	*proxy
	direction int
	to        io.Writer
}

func (v valve) Write(data []byte) (int, error) {
	v.mu.Lock()
	frozen, n := v.frozen[v.direction], len(data)
	cut := len(v.cuts) > 0 && v.passed+n >= v.cuts[0]
	if cut {
		n, v.cuts = v.cuts[0]-v.passed, v.cuts[1:]
	}
	v.passed += n
	if v.mu.Unlock(); frozen {
		return n, nil
	}
	n, err := v.to.Write(data[:n])
	if cut {
		err = io.ErrClosedPipe
	}
	return n, err
}

// freeze drops what goes to the client, and if wanted what comes from it.
func (p *proxy) freeze(fromClient bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.frozen = [2]bool{fromClient, true}
}

// route cuts all connections, and sends new ones to target, or with "" nowhere.
func (p *proxy) route(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.target, p.conns, p.frozen = target, nil, [2]bool{}
}

func (p *proxy) close() {
	_ = p.Close()
	p.route("")
	p.running.Wait()
}
