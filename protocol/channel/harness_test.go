package channel_test

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
)

// These are parts of a ConnectQos. A recovery waits for a minute.
const (
	withTunnel   = "<callback type='SOCKET' pingInterval='0'/>"
	withRecovery = "<recovery timeout='60000'/>"
)

// server is a broker with a hub for the line protocol. Its clock moves only by pass.
type server struct {
	t       *testing.T
	broker  *broker.Broker
	hub     *channel.Hub
	unstall chan struct{}
}

func withServer(t *testing.T, test func(*server)) {
	synctest.Test(t, func(t *testing.T) {
		config := broker.DefaultConfig()
		config.StoreFile = filepath.Join(t.TempDir(), "test.db")
		config.Logger = slog.New(slog.DiscardHandler)
		b, err := broker.Open(config)
		if err != nil {
			t.Fatal(err)
		}
		hub := channel.NewHub(b, channel.DefaultConfig(), lineCodec{})
		t.Cleanup(func() {
			_ = b.Close()
			hub.Close()
		})
		test(&server{t: t, broker: b, hub: hub, unstall: make(chan struct{})})
	})
}

// pass moves the clock on.
func (*server) pass(d time.Duration) { <-time.After(d) }

func (s *server) expectSessions(connected, disconnected int64) {
	s.t.Helper()
	synctest.Wait()
	f := s.broker.Figures()
	if f.Sessions != connected+disconnected || f.Disconnected != disconnected {
		s.t.Fatalf("of %d sessions %d are disconnected, want %d and %d",
			f.Sessions, f.Disconnected, connected+disconnected, disconnected)
	}
}

// client is the far end of one connection.
type client struct {
	t    *testing.T
	conn net.Conn
	// lines has what the broker has sent, and "EOF" once the connection is closed.
	lines chan string
	// secret names the stream, and received is the position in it.
	secret   string
	received atomic.Int64
}

func (s *server) dial() *client {
	near, far := net.Pipe()
	s.hub.Open(near, func(conn *channel.Conn) channel.Handler {
		return &lineHandler{Conn: conn, broker: s.broker, lines: bufio.NewReader(near), unstall: s.unstall}
	})
	c := &client{t: s.t, conn: far, lines: make(chan string, 100)}
	go c.read()
	return c
}

func (c *client) read() {
	for lines := bufio.NewScanner(c.conn); lines.Scan(); {
		if !strings.HasPrefix(lines.Text(), "hello") {
			c.received.Add(int64(len(lines.Text()) + 1))
		}
		c.lines <- lines.Text()
	}
	c.lines <- "EOF"
}

func (c *client) send(line string) {
	c.t.Helper()
	if _, err := fmt.Fprintln(c.conn, line); err != nil {
		c.t.Fatalf("sending %q: %v", line, err)
	}
}

// expect waits until the broker is idle. All lines that have come since the last call
// must then match the patterns, one by one. It returns them.
func (c *client) expect(patterns ...string) []string {
	c.t.Helper()
	synctest.Wait()
	var got []string
	for len(c.lines) > 0 {
		got = append(got, <-c.lines)
	}
	whole := regexp.MustCompile("^" + strings.Join(patterns, "\n") + "$")
	if !whole.MatchString(strings.Join(got, "\n")) {
		c.t.Fatalf("got %q, want %q", got, patterns)
	}
	return got
}

// call sends a line, and expects its success.
func (c *client) call(line string) {
	c.t.Helper()
	c.send(line)
	c.expect("ok " + strings.Fields(line)[0])
}

func (c *client) hangUp() {
	_ = c.conn.Close()
	synctest.Wait()
}

func loginOf(user, options string) string {
	return "login <qos><securityService><user>" + user + "</user></securityService>" + options + "</qos>"
}

func (s *server) login(user, options string) *client {
	s.t.Helper()
	c := s.dial()
	c.send(loginOf(user, options))
	greeting := c.expect("hello.*")[0]
	c.secret = strings.TrimPrefix(greeting, "hello 0 ")
	return c
}

// resumption returns the login that goes on where the client's connection has stopped.
func (c *client) resumption() string {
	return fmt.Sprintf("login <qos><recovery stream='%s' received='%d'/></qos>", c.secret, c.received.Load())
}
