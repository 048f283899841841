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
	"testing"

	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// failingLeader breaks its first answers in different ways, and then tells what it has got.
type failingLeader struct {
	*httptest.Server
	canRepeat bool

	mu     sync.Mutex
	labels []string
}

func (l *failingLeader) Ready() error { return nil }

func (l *failingLeader) Web(context.Context, bool) (web.Way, error) {
	return web.Way{CanRepeat: l.canRepeat}, nil
}

func (l *failingLeader) DialWeb(context.Context) (net.Conn, error) {
	return net.Dial("tcp", l.Listener.Addr().String())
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

func callThrough(t *testing.T, leader *failingLeader, config web.Config, bytes int) string {
	leader.Server = httptest.NewServer(leader)
	defer leader.Close()
	node := httptest.NewServer(web.NewRelay(leader, config, "birch", slog.New(slog.DiscardHandler)))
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
	leader := &failingLeader{canRepeat: true}
	if got := callThrough(t, leader, web.DefaultConfig(), 3_000_000); got != "3000000 true" {
		t.Errorf("the answer is %.200q", got)
	}
	if id := leader.labels[0]; id == "" || strings.Join(leader.labels, "") != strings.Repeat(id, 3) {
		t.Errorf("the ids are %q", leader.labels)
	}
}

func TestARelayDoesNotRepeatACallThatTheLeaderCannotTell(t *testing.T) {
	leader := new(failingLeader)
	if got := callThrough(t, leader, web.DefaultConfig(), 2000); !strings.Contains(got, "may have taken effect") || len(leader.labels) != 1 {
		t.Errorf("after %d sendings the answer is %.200q", len(leader.labels), got)
	}
}

func TestARelayKeepsNoMoreOfACallThanItHasRoomFor(t *testing.T) {
	leader := &failingLeader{canRepeat: true}
	config := web.DefaultConfig()
	config.Channel.Intake = stream.NewIntake(10_000)
	if got := callThrough(t, leader, config, 100_000); !strings.Contains(got, "may have taken effect") {
		t.Errorf("the answer is %.200q", got)
	}
}

// absentLeader comes only when the caller has gone.
type absentLeader struct {
	failingLeader
	awaited chan struct{}
}

func (l *absentLeader) Web(ctx context.Context, patient bool) (web.Way, error) {
	if !patient {
		return web.Way{}, qos.ErrServerDeny.Errorf("there is no leader")
	}
	close(l.awaited)
	<-ctx.Done()
	return web.Way{CanRepeat: true}, nil
}

func TestARelayDropsAWaitingCallWhoseClientHasGone(t *testing.T) {
	leader := &absentLeader{awaited: make(chan struct{})}
	leader.Server = httptest.NewServer(&leader.failingLeader)
	node := httptest.NewServer(web.NewRelay(leader, web.DefaultConfig(), "birch", slog.New(slog.DiscardHandler)))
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
