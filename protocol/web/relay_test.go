package web_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// failingLeader breaks its first answers in different ways, and then tells what it has got.
type failingLeader struct {
	*httptest.Server
	// Cluster is nil, and stands for the methods that these tests do not reach.
	protocol.Cluster
	// lease is 0 for a leader that cannot tell a repeated call.
	lease time.Duration

	mu     sync.Mutex
	labels []string
}

func (l *failingLeader) Route() (protocol.LeaderRoute, error) {
	dial := func(context.Context) (net.Conn, error) { return net.Dial("tcp", l.Listener.Addr().String()) }
	return protocol.LeaderRoute{Lease: l.lease, Dial: dial}, nil
}

func (l *failingLeader) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.labels = append(l.labels, r.Header.Get(rpcwire.CallHeader))
	switch len(l.labels) {
	case 1: // in the middle of the request
		must(io.CopyN(io.Discard, r.Body, 1000))
	case 2: // in the middle of the answer
		must(io.Copy(io.Discard, r.Body))
		w.Header().Set("Content-Length", "100")
		must(io.WriteString(w, "half"))
		must(0, http.NewResponseController(w).Flush())
	default:
		fmt.Fprint(w, must(io.Copy(io.Discard, r.Body)), " ", r.Header.Get(rpcwire.RepeatHeader) != "")
		return
	}
	panic(http.ErrAbortHandler)
}

func startNode(cluster protocol.Cluster, limits channel.Config) *httptest.Server {
	env := protocol.RelayEnv{Cluster: cluster, Node: "birch", Channel: limits, Log: slog.New(slog.DiscardHandler)}
	return httptest.NewServer(web.NewRelay(env, web.DefaultConfig()))
}

func callThrough(t *testing.T, leader *failingLeader, limits channel.Config, bytes int) string {
	leader.Server = httptest.NewServer(leader)
	defer leader.Close()
	node := startNode(leader, limits)
	defer node.Close()
	answer, err := node.Client().Post(node.URL, "text/xml", strings.NewReader(strings.Repeat("x", bytes)))
	if err != nil {
		t.Fatal(err)
	}
	text := must(io.ReadAll(answer.Body))
	if err := answer.Body.Close(); err != nil {
		t.Error(err)
	}
	return string(text)
}

func TestARelayRepeatsAWholeCallUnderOneID(t *testing.T) {
	leader := &failingLeader{lease: time.Second}
	if got := callThrough(t, leader, channel.DefaultConfig(), 3_000_000); got != "3000000 true" {
		t.Errorf("the answer is %.200q", got)
	}
	if id := leader.labels[0]; id == "" || strings.Join(leader.labels, "") != strings.Repeat(id, 3) {
		t.Errorf("the ids are %q", leader.labels)
	}
}

func TestARelayDoesNotRepeatACallThatTheLeaderCannotTell(t *testing.T) {
	leader := new(failingLeader)
	got := callThrough(t, leader, channel.DefaultConfig(), 2000)
	if !strings.Contains(got, "may have taken effect") || len(leader.labels) != 1 {
		t.Errorf("after %d sendings the answer is %.200q", len(leader.labels), got)
	}
}

func TestARelayKeepsNoMoreOfACallThanItHasRoomFor(t *testing.T) {
	leader := &failingLeader{lease: time.Second}
	limits := channel.DefaultConfig()
	limits.RequestBudget = stream.NewRequestBudget(10_000)
	if got := callThrough(t, leader, limits, 100_000); !strings.Contains(got, "may have taken effect") {
		t.Errorf("the answer is %.200q", got)
	}
}

// absentLeader comes only when the caller has gone.
type absentLeader struct {
	failingLeader
	awaited chan struct{}
	hasCome atomic.Bool
}

func (l *absentLeader) Route() (protocol.LeaderRoute, error) {
	if !l.hasCome.Load() {
		return protocol.LeaderRoute{}, qos.ErrServerDeny.Errorf("there is no leader")
	}
	return l.failingLeader.Route()
}

func (l *absentLeader) AwaitRoute(ctx context.Context) (protocol.LeaderRoute, error) {
	close(l.awaited)
	<-ctx.Done()
	l.hasCome.Store(true)
	return l.Route()
}

func TestARelayDropsAWaitingCallWhoseClientHasGone(t *testing.T) {
	leader := &absentLeader{awaited: make(chan struct{})}
	leader.lease = time.Second
	leader.Server = httptest.NewServer(&leader.failingLeader)
	node := startNode(leader, channel.DefaultConfig())
	conn := must(net.Dial("tcp", node.Listener.Addr().String()))
	must(io.WriteString(conn, "POST / HTTP/1.1\r\nHost: birch\r\nContent-Length: 4\r\n\r\ncall"))
	<-leader.awaited
	must(0, conn.Close())
	node.Close() // which waits for the call
	leader.Close()
	if len(leader.labels) > 0 {
		t.Error("the call has reached the leader")
	}
}
