package testsuite

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/sys/unix"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

// metric reads one of the broker's.
func (s *site) metric(name string) float64 {
	page := s.broker.Page("/metrics")
	return must(strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + ` (.*)`).FindStringSubmatch(page)[1], 64))
}

// liveBytes has the broker collect its garbage. It needs web.pprof.
func (s *site) liveBytes() float64 {
	s.broker.Page("/debug/pprof/heap?gc=1")
	return s.metric("go_memstats_heap_alloc_bytes")
}

func (s *site) storeBytes() (total float64) {
	for _, path := range must(filepath.Glob(s.dir + "/xbroker.db*")) {
		total += float64(must(os.Stat(path)).Size())
	}
	return total
}

func (s *site) limit(resource int, value uint64) {
	s.check(unix.Prlimit(s.broker.Process.Pid, resource, &unix.Rlimit{Cur: value, Max: unix.RLIM_INFINITY}, nil))
}

// capMemory has the kernel refuse the broker so much more than it has, which would end it.
func (s *site) capMemory(more uint64) {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.broker.Process.Pid)))
	if strings.Contains(os.Getenv("GOFLAGS"), "-race") {
		more *= 4 // for the detector's shadow
	}
	s.limit(unix.RLIMIT_DATA, must(strconv.ParseUint(string(regexp.MustCompile(`VmData:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64))<<10+more)
}

func TestAFailingDiskRefusesPersistentWorkAndRecovers(t *testing.T) {
	s := newSite(t).start()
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
	s := newSite(t)
	s.succeeds("echo secret | xbctl passwd users root; echo '*:' >>users")
	s.start(strings.Fields("-Security.Server.Plugin.htpasswd.secretfile users -auth.roles.root admin -web.pprof open -limits.requestBytes 4MiB -limits.topics 200 " +
		"-limits.subscriptions 100 -limits.waitingCalls 0 -limits.queuedBytes 16MiB -limits.historyBytes 16MiB -limits.failedLogins 2")...)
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
	s := newSite(t).start("-limits.networkTimeout", "1s")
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

// The measures are taken at rest, after the first third and at the end.
func TestChurnLeavesMemoryGoroutinesDescriptorsAndTheStoreLevel(t *testing.T) {
	s := newSite(t).start("-web.pprof", "open", "-topic.destroyDelay", "0")
	slow := s.dial("slow", client.Durable(1), client.Configure(func(c *qos.Connect) { c.CallbackQueue.MaxEntries = 1 << 30 }))
	must(slow.Subscribe(s.ctx, client.Topic("orders"), func(client.Message) { <-time.After(time.Millisecond) }))
	var visits atomic.Int64
	visit := func(url, user string) {
		n := visits.Add(1)
		session := must(client.Dial(s.ctx, url, client.User(user, ""), client.Durable(n)))
		own := fmt.Sprint("own", n)
		got := s.subscribe(session, client.XPath("//key[@oid='"+own+"']"))
		must(session.Publish(s.ctx, own, make([]byte, 2000), client.Persistent()))
		must(session.Publish(s.ctx, "orders", make([]byte, 2000), client.Persistent()))
		receive(s, got)
		must(session.Lock(s.ctx, own, qos.SessionScope))
		must(session.Erase(s.ctx, client.Topic(own)))
		s.check(session.Close(s.ctx))
	}
	churn := func(thirds int) (levels [4]float64) {
		var load sync.WaitGroup
		end := time.Now().Add(time.Duration(thirds) * 200 * time.Second)
		for i, url := range []string{s.broker.Socket.String(), s.broker.Socket.String(), s.broker.HTTP.String()} {
			load.Go(func() {
				for n := 0; n < 100*thirds || *long && time.Now().Before(end); n++ {
					visit(url, fmt.Sprint("guest", i))
				}
			})
		}
		load.Wait()
		s.eventually("it is at rest", func() bool { return s.metric("xbroker_queued_messages") == 0 && s.metric("go_goroutines") < 30 })
		return [4]float64{s.liveBytes(), s.metric("go_goroutines"), s.metric("process_open_fds"), s.storeBytes()}
	}
	before, after := churn(1), churn(2)
	t.Logf("%d sessions; bytes, goroutines, descriptors and the store's bytes went from %.0f to %.0f", visits.Load(), before, after)
	for i, slack := range [4]float64{2 << 20, 10, 10, 12 << 20} {
		if after[i] > before[i]+slack {
			t.Errorf("measure %d has grown from %.0f to %.0f", i, before[i], after[i])
		}
	}
}

func TestARushOfLoginsAfterARestart(t *testing.T) {
	const clients = 2000
	s := newSite(t)
	s.write("users", "*:"+string(must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost))))
	flags := append(fixedPorts(), "-Security.Server.Plugin.htpasswd.secretfile", "users")
	s.start(flags...)
	url, onlyOne := s.broker.Socket.String(), client.Configure(func(c *qos.Connect) { c.MaxSessions = 1 })
	var there atomic.Int64
	var crowd sync.WaitGroup
	ctx, leave := context.WithCancel(s.ctx)
	defer crowd.Wait()
	defer leave()
	for i := range clients {
		crowd.Go(func() {
			// Each gives its first login after the restart up at once, and tries again with more patience.
			for wait := patience; ctx.Err() == nil; wait = min(10*wait, patience) {
				limited, cancel := context.WithTimeout(ctx, wait)
				session, err := client.Dial(limited, url, client.User(fmt.Sprint("user", i), "secret"), onlyOne, client.ReconnectionTimeout(0), client.Heartbeat(patience))
				if cancel(); err != nil {
					<-time.After(300 * time.Millisecond)
					continue
				}
				there.Add(1)
				select {
				case <-session.Done():
				case <-ctx.Done():
				}
				session.Leave()
				there.Add(-1)
				wait = time.Millisecond
			}
		})
	}
	s.eventually("all have logged in", func() bool { return there.Load() == clients })
	s.broker.Stop(os.Kill)
	s.eventually("all have noticed", func() bool { return there.Load() == 0 })
	early := s.start(flags...).dial("early")
	s.eventually("all are back", func() bool {
		must(early.Publish(s.ctx, "t", nil))
		return there.Load() == clients
	})
	s.equal(s.metric("xbroker_sessions"), float64(clients+1))
}

func TestAnHTTP10CallbackServerGetsAllAndLeaksNothing(t *testing.T) {
	const count = 5000
	s := newSite(t).start()
	listener, updates := must(net.Listen("tcp", "127.0.0.1:0")), make(chan string, count)
	defer func() { _ = listener.Close() }()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if request, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
				body, _ := io.ReadAll(request.Body)
				updates <- regexp.MustCompile(`number\d+`).FindString(string(body))
				fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\n<methodResponse><params><param><value/></param></params></methodResponse>")
			}
			_ = conn.Close()
		}
	}()
	s.write("client.py", `import sys, xmlrpc.client
broker = xmlrpc.client.ServerProxy(sys.argv[1])
secret = broker.authenticate.login("ida", "", """<qos><queue relating='callback' maxEntries='9999'><callback type='XMLRPC' pingInterval='0'>http://%s
  <attribute name='contentAsString'>true</attribute></callback></queue></qos>""" % sys.argv[2], "")
broker.xmlBlaster.subscribe(secret, "<key oid='t'/>", "")`)
	s.succeeds(fmt.Sprint("python3 client.py ", s.broker.HTTP, " ", listener.Addr()))
	writer, before := s.dial("writer"), s.metric("process_open_fds")
	for n := range count {
		s.check(writer.PublishOneway(s.ctx, client.NewUnit("t", fmt.Append(nil, "number", n))))
	}
	for n := range count {
		if got := receive(s, updates); got != fmt.Sprint("number", n) {
			t.Fatalf("update %d is %s", n, got)
		}
	}
	s.equal(s.metric("process_open_fds") < before+5, true)
}
