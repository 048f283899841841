package testsuite

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// metric reads one of the broker's metrics.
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

// The measures are taken at rest, after the first third and at the end.
func TestChurnLeavesMemoryGoroutinesDescriptorsAndTheStoreLevel(t *testing.T) {
	s := newLoadSite(t).start("-web.pprof", "open", "-topic.destroyDelay", "0")
	slow := s.dial("slow", client.Durable(1), client.Configure(func(c *qos.Connect) {
		c.CallbackQueue.MaxEntries = 1 << 30
	}))
	must(slow.Subscribe(s.ctx, client.Topic("orders"), func(client.Message) { <-time.After(time.Millisecond) }))
	var visits atomic.Int64
	resting := s.metric("go_goroutines")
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
	leastVisits := 100
	if *long {
		// On a slow machine too, the first third must fill the broker's list of 10,000 ended streams.
		leastVisits = 5500
	}
	churn := func(thirds int) (levels [4]float64) {
		var load sync.WaitGroup
		end := time.Now().Add(time.Duration(thirds) * 200 * time.Second)
		for i, url := range []string{s.broker.Socket.String(), s.broker.Socket.String(), s.broker.HTTP.String()} {
			load.Go(func() {
				for n := 0; n < leastVisits*thirds || *long && time.Now().Before(end); n++ {
					visit(url, fmt.Sprint("guest", i))
				}
			})
		}
		load.Wait()
		var goroutines float64
		s.eventually("it is at rest", func() bool {
			goroutines = s.metric("go_goroutines")
			return s.metric("xbroker_queued_messages") == 0 && goroutines <= resting+2
		})
		return [4]float64{s.liveBytes(), goroutines, s.metric("process_open_fds"), s.storeBytes()}
	}
	before := churn(1)
	after := churn(2)
	t.Logf("%d sessions; bytes, goroutines, descriptors and the store's bytes went from %.0f to %.0f",
		visits.Load(), before, after)
	for i, slack := range [4]float64{2 << 20, 10, 10, 12 << 20} {
		if after[i] > before[i]+slack {
			t.Errorf("measure %d has grown from %.0f to %.0f", i, before[i], after[i])
		}
	}
}

func TestARushOfLoginsAfterARestart(t *testing.T) {
	const clients = 2000
	s := newLoadSite(t)
	s.write("users", "*:"+string(must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost))))
	flags := append(fixedPorts(), "-Security.Server.Plugin.htpasswd.secretfile", "users")
	s.start(flags...)
	url := s.broker.Socket.String()
	onlyOne := client.Configure(func(c *qos.Connect) { c.MaxSessions = 1 })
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
				user := client.User(fmt.Sprint("user", i), "secret")
				session, err := client.Dial(limited, url, user, onlyOne, noReconnect, client.Heartbeat(patience))
				cancel()
				if err != nil {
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
	s := newLoadSite(t).start()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	updates := make(chan string, count)
	defer func() { _ = listener.Close() }()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if request, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
				body, _ := io.ReadAll(request.Body)
				updates <- regexp.MustCompile(`number\d+`).FindString(string(body))
				fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\n",
					"<methodResponse><params><param><value/></param></params></methodResponse>")
			}
			_ = conn.Close()
		}
	}()
	s.write("client.py", `import sys, xmlrpc.client
broker = xmlrpc.client.ServerProxy(sys.argv[1])
qos = """<qos><queue relating='callback' maxEntries='9999'><callback type='XMLRPC' pingInterval='0'>http://%s
  <attribute name='contentAsString'>true</attribute></callback></queue></qos>""" % sys.argv[2]
secret = broker.authenticate.login("ida", "", qos, "")
broker.xmlBlaster.subscribe(secret, "<key oid='t'/>", "")`)
	s.succeeds(fmt.Sprint("python3 client.py ", s.broker.HTTP, " ", listener.Addr()))
	writer := s.dial("writer")
	before := s.metric("process_open_fds")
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
