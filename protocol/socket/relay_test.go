package socket_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/qos"
)

// succession is the leaders that a relay sees, one after the other on one store.
type succession struct {
	*testing.T
	store string

	mu     sync.Mutex
	broker *broker.Broker
	server *socket.Server
	lost   chan struct{}
}

var relayConfig = socket.Config{Config: channel.DefaultConfig()}

// next ends the present leader, if there is one, and starts another.
func (s *succession) next() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end()
	c := broker.DefaultConfig()
	c.StoreFile, c.Logger = s.store, slog.New(slog.DiscardHandler)
	var err error
	if s.broker, err = broker.Open(c); err != nil {
		s.Fatal(err)
	}
	s.server, s.lost = socket.NewServer(s.broker, relayConfig), make(chan struct{})
}

func (s *succession) end() {
	if s.broker != nil {
		close(s.lost)
		_, _ = s.broker.Close(), s.server.Close()
	}
}

func (*succession) Sockets() *socket.Server { return nil }

func (s *succession) DialSocket(context.Context, string) (socket.Upstream, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return socket.Upstream{}, err
	}
	go func(server *socket.Server) { _ = server.Serve(listener) }(s.server)
	conn, err := net.Dial("tcp", listener.Addr().String())
	return socket.Upstream{Conn: conn, Lost: s.lost}, err
}

func startRelay(t *testing.T) (server, *succession) {
	t.Parallel()
	leaders := &succession{T: t, store: filepath.Join(t.TempDir(), "test.db")}
	leaders.next()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	relay := &socket.Relay{Leader: leaders, Config: relayConfig, Node: "birch", Log: slog.New(slog.DiscardHandler)}
	var serving sync.WaitGroup
	serving.Go(func() { _ = relay.Serve(listener) })
	t.Cleanup(func() { relay.Stop(); serving.Wait(); leaders.end() })
	return server{t, listener.Addr().String()}, leaders
}

// Here only persistent sessions outlast a leader.
func TestARelayedConnectionLastsAsLongAsOneOfItsSessions(t *testing.T) {
	s, leaders := startRelay(t)
	both, doomed := s.login("ida/1", "<persistent/>"), s.login("kim", "")
	kept := both.secret
	both.secret = ""
	lost := both.call("connect", "<qos><securityService><user>joe</user></securityService></qos>").session

	both.secret = kept
	both.send("get", "<qos><querySpec type='QueueQuery'>waitingDelay=-1</querySpec></qos>"+query("__cmd:client/ida/1/?cbQueueEntries"))
	both.call("ping", "")
	leaders.next()
	if f := both.read(); f.method != "get" || !errors.Is(f.err, qos.ErrNoConnection) {
		t.Errorf("the open call gets %+v", f)
	}
	doomed.expectClose()
	for both.try("ping", "").err != nil {
		t.Log("the relay has not reached the next leader yet")
	}
	both.call("get", query("t"))
	both.refused(qos.ErrIllegalArgument, "get", query("__cmd:client/joe/?numSessions")) // joe is not logged in anew
	both.secret = lost
	both.refused(qos.ErrAccessDenied, "get", query("t"))
}

func TestARelayDropsAClientThatMayHoldALock(t *testing.T) {
	s, leaders := startRelay(t)
	holder := s.login("ida/1", "<persistent/>")
	const arguments = `["door", "session", 0]`
	holder.call("lock.acquire", fmt.Sprintf("**%d*%s", len(arguments), arguments))
	leaders.next()
	holder.expectClose()
}
