package socket_test

import (
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// slowLog stands where a cluster has JetStream. It takes no record while it is locked.
type slowLog struct {
	sync.Mutex
	position atomic.Int64
}

func (l *slowLog) Append([]byte) (int64, error) {
	l.Lock()
	defer l.Unlock()
	return l.position.Add(1), nil
}

func (*slowLog) Abandon(error) {}

// leader is a broker that leads a cluster.
type leader struct {
	server
	log     slowLog
	broker  *broker.Broker
	sockets *socket.Server
}

func startLeader(t *testing.T) *leader {
	t.Parallel()
	replica, openErr := persistence.OpenReplica(filepath.Join(t.TempDir(), "replica.db"))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	l := &leader{server: server{t, listener.Addr().String()}}
	c := broker.DefaultConfig()
	c.Logger = slog.New(slog.DiscardHandler)
	c.Cluster = &broker.Cluster{
		Store: replica.Lead(&l.log, c.Logger), Lease: 60 * time.Millisecond, TakeoverTimeout: time.Minute,
	}
	l.broker, err = broker.Open(c)
	if err != nil {
		t.Fatal(err)
	}
	l.sockets = socket.NewServer(l.broker, relayConfig)
	go func() { _ = l.sockets.Serve(listener) }()
	t.Cleanup(func() {
		_ = l.broker.Close()
		_ = l.sockets.Close()
		_ = replica.Close()
	})
	return l
}

const withRecovery = "<recovery timeout='60000'/>"

func TestALeaderThatIsBusyWithACallGivesSignsOfLife(t *testing.T) {
	l := startLeader(t)
	ida := l.login("ida", withRecovery)
	l.log.Lock()
	ida.send("erase", query("t"))
	for range 3 {
		if f := ida.read(); f.method != sockwire.Ack {
			t.Errorf("the client gets %+v", f)
		}
	}
	l.log.Unlock()
	for f := ida.read(); f.method != "erase"; f = ida.read() {
		t.Log("the call still waits")
	}
}

func TestAHandOverTellsAClientHowFarItHasBeenServed(t *testing.T) {
	l := startLeader(t)
	ida := l.login("ida", withRecovery)
	ida.call("ping", "")
	served := len(framed(sockwire.Request, "id:ping", "ping", ida.secret, ""))
	if err := l.broker.HandOver(func() []broker.Visitor { return nil }); err != nil {
		t.Fatal(err)
	}
	ida.send("erase", query("t"))
	go l.sockets.HandOver(t.Context())
	var last frame
	f := ida.read()
	for ; f.method == sockwire.Ack; f = ida.read() {
		last = f
	}
	if last.id != strconv.Itoa(served) || f.method != sockwire.Closed || !errors.Is(f.err, qos.ErrHandOver) {
		t.Errorf("after %d bytes the client gets %+v and %+v", served, last, f)
	}
	ida.expectClose()
}

func TestALabelOutlastsABreakBeforeItsRequest(t *testing.T) {
	l := startLeader(t)
	ida := l.dial()
	greeting := ida.call("connect", "<qos><securityService><user>ida</user></securityService>"+withRecovery+"</qos>")
	ida.secret = greeting.session
	granted, err := qos.NewReader().Connected(greeting.qos[0])
	if err != nil {
		t.Fatal(err)
	}
	publish := unit("t", "a", "<persistent/>")
	first := answerTo(ida, "publish", publish)
	ida.write(framed(sockwire.Request, "id:publish", sockwire.Label, sockwire.Repeat, ""))
	_ = ida.conn.(*net.TCPConn).CloseWrite()
	ida.expectClose()

	back := l.dial()
	back.call("connect", "<qos><recovery stream='"+granted.Recovery.Stream+"' received='0'/></qos>")
	back.secret = ida.secret
	for back.read().method != "publish" {
		t.Log("the first answer has not come again yet")
	}
	if again := answerTo(back, "publish", publish); again != first {
		t.Errorf("the first sending gets %s, and its repeat %s", first, again)
	}
}

func answerTo(p *peer, method, payload string) string { return p.call(method, payload).qos[0] }
