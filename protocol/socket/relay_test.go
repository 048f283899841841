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
	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/qos"
)

// succession is the leaders that a relay sees, one after the other on one store.
type succession struct {
	*testing.T
	// Cluster is nil, and stands for the methods that this relay does not call.
	protocol.Cluster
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
	c.StoreFile = s.store
	c.Logger = slog.New(slog.DiscardHandler)
	var err error
	s.broker, err = broker.Open(c)
	if err != nil {
		s.Fatal(err)
	}
	s.server = socket.NewServer(s.broker, relayConfig)
	s.lost = make(chan struct{})
}

func (s *succession) end() {
	if s.broker != nil {
		close(s.lost)
		_ = s.broker.Close()
		_ = s.server.Close()
	}
}

func (*succession) Route() (protocol.LeaderRoute, error) { return protocol.LeaderRoute{}, nil }

func (s *succession) DialFor(context.Context, net.Addr) (protocol.Upstream, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return protocol.Upstream{}, err
	}
	go func(server *socket.Server) { _ = server.Serve(listener) }(s.server)
	conn, err := net.Dial("tcp", listener.Addr().String())
	return protocol.Upstream{Conn: conn, Leader: protocol.LeaderRoute{Lost: s.lost}}, err
}

func startRelay(t *testing.T) (server, *succession) {
	t.Parallel()
	leaders := &succession{T: t, store: filepath.Join(t.TempDir(), "test.db")}
	leaders.next()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	env := protocol.RelayEnv{
		Cluster: leaders, Node: "birch", Channel: relayConfig.Config, Log: slog.New(slog.DiscardHandler),
	}
	relay := socket.Protocol().Relay(env)
	var serving sync.WaitGroup
	serving.Go(func() { protocol.Accept(listener, env.Log, relay.Open) })
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
		relay.Shutdown(context.Background())
		leaders.end()
	})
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
	const waitsForEver = "<qos><querySpec type='QueueQuery'>waitingDelay=-1</querySpec></qos>"
	both.send("get", waitsForEver+query("__cmd:client/ida/1/?cbQueueEntries"))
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
