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
	"regexp"
	"strconv"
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

// capMemory has the kernel refuse the broker so much more than it has, which would end it.
func (s *site) capMemory(more uint64) {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.broker.Process.Pid)))
	s.limit(unix.RLIMIT_DATA, must(strconv.ParseUint(string(regexp.MustCompile(`VmData:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64))<<10+more)
}

func TestAFailingDiskRefusesPersistentWorkAndRecovers(t *testing.T) {
	s := newLoadSite(t).start()
	writer, large := s.dial("writer"), make([]byte, 100<<10)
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
	s.equal(len(must(s.start().dial("reader").Get(s.ctx, client.XPath("//key[starts-with(@oid,'item')]")))), kept+1)
}

func TestEachLimitRefusesUnderAMemoryCap(t *testing.T) {
	s := newLoadSite(t)
	s.succeeds("echo secret | xbctl passwd users root; echo '*:' >>users")
	s.start(strings.Fields("-Security.Server.Plugin.htpasswd.secretfile users -auth.roles.root admin -web.pprof open -limits.requestBytes 4MiB -limits.topics 200 " +
		"-limits.subscriptions 100 -limits.waitingCalls 0 -limits.queuedBytes 16MiB -limits.historyBytes 16MiB -limits.failedLogins 2 " +
		"-deadMessages.maxBytes 8MiB")...)
	ida, megabyte := s.dial("root"), make([]byte, 1<<20)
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
		_, err := ida.ReadQueue(s.ctx, "topic/large0/?historyQueueEntries", client.QueueQuery{MaxEntries: 9, Wait: time.Hour})
		return err
	})
	until("limits.failedLogins", func(int) error {
		_, err := client.Dial(s.ctx, s.broker.Socket.String(), client.User("root", "wrong"))
		return err
	})

	// A subscriber that never answers has asked for a queue without bounds.
	way, reasons := proxy.New(t, s.broker.Socket.Host), make(chan string, 1000)
	stalled := must(client.Dial(s.ctx, "socket://"+way.Address(), client.User("stalled", ""), client.ReconnectionTimeout(0), client.Heartbeat(time.Hour),
		client.Configure(func(c *qos.Connect) {
			c.CallbackQueue = qos.Queue{MaxEntries: 1 << 40, MaxBytes: 1 << 40, OnOverflow: qos.OverflowDeadMessage}
		})))
	t.Cleanup(stalled.Leave)
	s.subscribe(stalled, client.Topic("flood"))
	way.Freeze(true)
	watch := must(ida.Subscribe(s.ctx, client.Topic(qos.DeadMessageOID), func(m client.Message) { reasons <- m.QoS.Properties.Value("__deadMessageReason") }))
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
			"": s.broker.HTTP.Host, "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 30000000\r\n\r\n<a": s.broker.HTTP.Host,
			" ": s.broker.Socket.Host, "  30000000\x00\x00I": s.broker.Socket.Host,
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
