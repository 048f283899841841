package testsuite

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

func (s *site) limit(resource int, value uint64) {
	s.check(unix.Prlimit(s.broker.Process.Pid, resource, &unix.Rlimit{Cur: value, Max: unix.RLIM_INFINITY}, nil))
}

// capMemory lets the broker grow by so many bytes. Beyond that the kernel refuses it memory, which ends it.
func (s *site) capMemory(more uint64) {
	kibibytes := procFigure(s.broker, "status", "VmData")
	s.limit(unix.RLIMIT_DATA, uint64(kibibytes)<<10+more)
}

func TestAFailingDiskRefusesPersistentWorkAndRecovers(t *testing.T) {
	s := newLoadSite(t).start()
	writer := s.dial("writer")
	large := make([]byte, 100<<10)
	news := s.subscribe(s.dial("reader"), client.Topic("news"))
	s.limit(unix.RLIMIT_FSIZE, 1<<20)
	var err error
	kept := 0
	for ; err == nil; kept++ {
		_, err = writer.Publish(s.ctx, fmt.Sprint("item", kept), large, client.Persistent())
	}
	s.equal(errors.Is(err, qos.ErrStoreUnavailable), true)
	s.equal(s.broker.Page("/readyz"), "")
	must(writer.Publish(s.ctx, "news", []byte("goes on")))
	s.equal(string(receive(s, news).Content), "goes on")

	s.limit(unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
	s.eventually("it has recovered", func() bool { return s.broker.Page("/readyz") != "" })
	must(writer.Publish(s.ctx, "item", nil, client.Persistent()))
	s.broker.Stop(os.Kill)
	items := must(s.start().dial("reader").Get(s.ctx, client.XPath("//key[starts-with(@oid,'item')]")))
	s.equal(len(items), kept+1)
}

func TestEachLimitRefusesUnderAMemoryCap(t *testing.T) {
	s := newLoadSite(t)
	s.succeeds("echo secret | xbctl passwd users root; echo '*:' >>users")
	s.start(strings.Fields("-Security.Server.Plugin.htpasswd.secretfile users -auth.roles.root admin -web.pprof open " +
		"-limits.requestBytes 4MiB -limits.topics 200 -limits.subscriptions 100 -limits.waitingCalls 0 " +
		"-limits.queuedBytes 16MiB -limits.historyBytes 16MiB -limits.failedLogins 2 -deadMessages.maxBytes 8MiB")...)
	ida := s.dial("root")
	megabyte := make([]byte, 1<<20)
	s.capMemory(256 << 20)
	until := func(cause string, attempt func(n int) error) {
		t.Helper()
		for n := range 200 {
			if err := attempt(n); err != nil && strings.Contains(err.Error(), cause) {
				return
			}
		}
		t.Errorf("nothing is refused with %q", cause)
	}
	post := func(body []byte, encoding string) func(int) error {
		return func(int) error {
			request := must(http.NewRequest(http.MethodPost, s.broker.HTTP.String(), bytes.NewReader(body)))
			request.Header.Set("Content-Encoding", encoding)
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				return err
			}
			return errors.Join(errors.New(string(must(io.ReadAll(response.Body)))), response.Body.Close())
		}
	}
	publish := func(oid string, content []byte, options ...client.PublishOption) error {
		_, err := ida.Publish(s.ctx, oid, content, options...)
		return err
	}
	var bomb bytes.Buffer
	packer := must(gzip.NewWriterLevel(&bomb, gzip.BestSpeed))
	must(packer.Write(megabyte))
	s.check(packer.Close())
	until("limits.requestBytes", post(bytes.Repeat(megabyte, 8), "identity"))
	until("limits.requestBytes", post(bytes.Repeat(bomb.Bytes(), 2000), "gzip"))
	until("nested", post(bytes.Repeat([]byte("<a>"), 1<<20), "identity"))
	until("nested", func(int) error {
		return publish("t", nil, client.Tags(strings.Repeat("<a>", 9999)+strings.Repeat("</a>", 9999)))
	})
	until("limits.documentBytes", func(int) error { return publish("t", nil, client.Tags(strings.Repeat("<a/>", 1<<19))) })
	until("limits.historyBytes", func(n int) error { return publish(fmt.Sprint("large", n), megabyte) })
	until("limits.waitingCalls", func(int) error {
		waiting := client.QueueQuery{MaxEntries: 9, Wait: time.Hour}
		_, err := ida.ReadQueue(s.ctx, "topic/large0/?historyQueueEntries", waiting)
		return err
	})
	until("limits.failedLogins", func(int) error {
		_, err := client.Dial(s.ctx, s.broker.Socket.String(), client.User("root", "wrong"))
		return err
	})

	// A subscriber that never answers has asked for a queue without bounds.
	p := proxy.New(t, s.broker.Socket.Host)
	reasons := make(chan string, 1000)
	unbounded := client.Configure(func(c *qos.Connect) {
		c.CallbackQueue = qos.Queue{MaxEntries: 1 << 40, MaxBytes: 1 << 40, OnOverflow: qos.OverflowDeadMessage}
	})
	stalled := s.dialURL("socket://"+p.Address(), "stalled", noReconnect, client.Heartbeat(time.Hour), unbounded)
	s.subscribe(stalled, client.Topic("flood"))
	p.Freeze(true)
	watch := must(ida.Subscribe(s.ctx, client.Topic(qos.DeadMessageOID), func(m client.Message) {
		reasons <- m.QoS.Properties.Value("__deadMessageReason")
	}))
	for len(reasons) == 0 {
		s.check(publish("flood", megabyte, client.LifeTime(0)))
	}
	s.equal(strings.Contains(<-reasons, "limits.queuedBytes"), true)
	s.check(watch.Unsubscribe(s.ctx))
	before := s.liveBytes()
	for range 400 {
		s.check(publish("flood", megabyte, client.LifeTime(0)))
	}
	s.equal(s.liveBytes() < before+32<<20, true)

	until("limits.subscriptions", func(n int) error {
		_, err := ida.Subscribe(s.ctx, client.Topic(fmt.Sprint("interest", n)), func(client.Message) {})
		return err
	})
	until("limits.topics", func(n int) error { return publish(fmt.Sprint("small", n), nil, client.LifeTime(0)) })
}

func TestIdleAndSlowConnectionsAreClosed(t *testing.T) {
	s := newLoadSite(t).start("-limits.networkTimeout", "1s")
	s.capMemory(256 << 20)
	var conns []net.Conn
	for range 50 {
		for beginning, address := range map[string]string{
			"": s.broker.HTTP.Host,
			"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 30000000\r\n\r\n<a": s.broker.HTTP.Host,

			" ":                   s.broker.Socket.Host,
			"  30000000\x00\x00I": s.broker.Socket.Host,
		} {
			conn := must(net.Dial("tcp", address))
			must(io.WriteString(conn, beginning))
			conns = append(conns, conn)
		}
	}
	for _, conn := range conns {
		s.check(conn.SetReadDeadline(time.Now().Add(time.Minute)))
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("a connection stays open")
		}
		s.check(conn.Close())
	}
	s.succeeds("xbctl pub t alive")
}
