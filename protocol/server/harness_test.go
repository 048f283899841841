package server_test

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/xbroker/xbroker/protocol/server"
)

// patience bounds each wait of a test.
const patience = time.Minute

func must[T any](v T, err error) T {
	check(err)
	return v
}

// newConfig returns the settings of a quiet broker on free ports, with the protocol of lines.
func newConfig(t *testing.T) server.Config {
	config := server.DefaultConfig()
	config.Register(linesProtocol())
	config.Broker.StoreFile = filepath.Join(t.TempDir(), "test.db")
	config.Broker.Logger = slog.New(slog.DiscardHandler)
	for _, listener := range config.Listeners {
		listener.Port = 0
	}
	return config
}

func start(t *testing.T, config server.Config) *server.Server {
	t.Helper()
	s, err := server.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	check(listener.Close())
	return listener.Addr().String()
}

// talker is a client of the protocol of lines.
type talker struct {
	t     *testing.T
	conn  net.Conn
	lines *bufio.Scanner
}

func talk(t *testing.T, conn net.Conn) *talker {
	t.Cleanup(func() { _ = conn.Close() })
	check(conn.SetDeadline(time.Now().Add(patience)))
	return &talker{t: t, conn: conn, lines: bufio.NewScanner(conn)}
}

func dial(t *testing.T, s *server.Server) *talker {
	return talk(t, must(net.Dial("tcp", s.Addr("lines").String())))
}

func dialWebSocket(t *testing.T, s *server.Server) *talker {
	ws, _, err := websocket.Dial(t.Context(), s.URL("xmlrpc")+"/lines", nil) //nolint:bodyclose // the library closes it
	check(err)
	return talk(t, websocket.NetConn(context.Background(), ws, websocket.MessageText))
}

// hears checks how the next line starts, and returns it.
func (c *talker) hears(start string) string {
	c.t.Helper()
	if !c.lines.Scan() {
		c.t.Fatalf("the connection ends before %q: %v", start, c.lines.Err())
	}
	if !strings.HasPrefix(c.lines.Text(), start) {
		c.t.Fatalf("got %q, want %q", c.lines.Text(), start)
	}
	return c.lines.Text()
}

func (c *talker) asks(line, answer string) {
	c.t.Helper()
	must(fmt.Fprintln(c.conn, line))
	c.hears(answer)
}

func (c *talker) isClosed() {
	c.t.Helper()
	if c.lines.Scan() || c.lines.Err() != nil {
		c.t.Fatalf("got %q and %v, want the end", c.lines.Text(), c.lines.Err())
	}
}
