package testsuite

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/internal/process"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

const (
	budget = 64 << 20
	// Each load offers ten times the budget.
	offeredBytes = 10 * budget
	largeBytes   = 100_000
)

var budgetFlags = []string{"-limits.memory", strconv.Itoa(budget)}

// procFigure reads a number from one of a process's files under /proc.
func procFigure(b *process.Broker, file, name string) int64 {
	text := must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", b.Process.Pid, file)))
	return must(strconv.ParseInt(string(regexp.MustCompile(name + `:\s*(\d+)`).FindSubmatch(text)[1]), 10, 64))
}

// peakBytes returns the most resident memory that a broker has had.
func peakBytes(b *process.Broker) int64 { return procFigure(b, "status", "VmHWM") << 10 }

// budgetSite is a broker with a small budget of memory.
type budgetSite struct {
	*site
	idleBytes int64
	writer    *client.Session
}

func newBudgetSite(t *testing.T) *budgetSite {
	s := &budgetSite{site: newLoadSite(t).start(budgetFlags...)}
	s.writer = s.dial("writer")
	s.idleBytes = peakBytes(s.broker)
	return s
}

func (s *site) expectWithin(budget int64, b *process.Broker, idleBytes int64) {
	s.Helper()
	peak := peakBytes(b)
	allowed := idleBytes + budget*5/4
	s.Logf("at most %d MiB were resident, of %d allowed", peak>>20, allowed>>20)
	if peak > allowed {
		s.Errorf("%d MiB were resident, and %d are allowed", peak>>20, allowed>>20)
	}
}

func (s *budgetSite) expectWithinBudget() {
	s.Helper()
	s.expectWithin(budget, s.broker, s.idleBytes)
}

func isMemoryFull(err error) bool {
	return errors.Is(err, qos.ErrOverflow) && strings.Contains(err.Error(), "limits.memory")
}

// offer publishes so many messages in batches of about a megabyte, and returns how many batches memory has refused.
func (s *site) offer(writer *client.Session, count int, unit func(n int) qos.Unit) (refused int) {
	s.Helper()
	var batch []qos.Unit
	bytes := 0
	for n := range count {
		batch = append(batch, unit(n))
		bytes += len(batch[len(batch)-1].Content) + 1000
		if bytes < 1<<20 && n < count-1 {
			continue
		}
		if _, err := writer.PublishAll(s.ctx, batch...); isMemoryFull(err) {
			refused++
		} else {
			s.check(err)
		}
		batch = nil
		bytes = 0
	}
	return refused
}

func TestTransientLoadsAreRefusedWithinTheBudget(t *testing.T) {
	large := make([]byte, largeBytes)
	small := make([]byte, 100)
	for name, load := range map[string]struct {
		count int
		unit  func(n int) qos.Unit
	}{
		"histories": {offeredBytes / largeBytes, func(n int) qos.Unit {
			return client.NewUnit(fmt.Sprint("t", n/10), large)
		}},
		"no oid": {offeredBytes / 1000, func(int) qos.Unit {
			return client.NewUnit("", small, client.Tags("<bus id='7'/>"))
		}},
		"new users": {offeredBytes / 2000, func(n int) qos.Unit {
			return client.NewUnit("t", small, toUser(fmt.Sprint("user", n)))
		}},
		"work queues": {offeredBytes / largeBytes, func(n int) qos.Unit {
			return client.NewUnit(fmt.Sprint("jobs", n/50), large, asJob)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newBudgetSite(t)
			s.equal(s.offer(s.writer, load.count, load.unit) > 0, true)
			s.equal(s.metric("xbroker_memory_full"), 1.0)
			s.equal(strings.Contains(s.broker.Log(), "memory is full"), true)
			s.equal(strings.Contains(s.succeeds("xbctl get __sys__Event --raw"), "The memory is now full"), true)

			s.succeeds("xbctl erase --xpath '//key[not(starts-with(@oid,\"__sys\"))]' >/dev/null")
			s.expectWithinBudget()
			if name != "new users" { // whose messages still wait
				must(s.writer.Publish(s.ctx, "again", large))
			}
		})
	}
}

func TestPersistentLoadsLiveOnDisk(t *testing.T) {
	const count = offeredBytes / largeBytes
	large := make([]byte, largeBytes)
	// The receiver counts what it gets once the load is over.
	type receiver func(s *budgetSite, got func(client.Message))
	for name, load := range map[string]struct {
		unit    func(n int) qos.Unit
		receive receiver
	}{
		"histories": {
			func(n int) qos.Unit { return client.NewUnit(fmt.Sprint("t", n/10), large, client.Tags("<kept/>")) },
			func(s *budgetSite, got func(client.Message)) {
				must(s.dial("reader").Subscribe(s.ctx, client.XPath("//kept"), got, client.History(qos.AllEntries)))
			},
		},
		"a work queue": {
			func(int) qos.Unit { return client.NewUnit("jobs", large, asJob) },
			func(s *budgetSite, got func(client.Message)) {
				must(s.dial("taker").Subscribe(s.ctx, client.Topic("jobs"), got))
			},
		},
		"a subject queue": {
			func(int) qos.Unit { return client.NewUnit("letter", large, toUser("ann")) },
			func(s *budgetSite, got func(client.Message)) { s.dial("ann", client.OnMessage(got)) },
		},
		"a callback queue": {
			func(int) qos.Unit { return client.NewUnit("news", large) },
			func(s *budgetSite, got func(client.Message)) {
				s.dial("absent", client.Durable(1), client.OnResumed(got))
			},
		},
		"dead messages": {
			func(int) qos.Unit { return client.NewUnit("letter", large, toUser("gone")) },
			func(s *budgetSite, got func(client.Message)) {
				s.succeeds(`python3 -c 'import sys, xmlrpc.client
broker = xmlrpc.client.ServerProxy(sys.argv[1])
broker.authenticate.logout(broker.authenticate.login("gone", "", "", ""))' ` + s.broker.HTTP.String())
				s.eventually("all are dead", func() bool { return s.metric("xbroker_dead_messages_kept") == count })
				s.dial("gone", client.OnMessage(got))
				s.equal(must(s.dial("root").ReplayDead(s.ctx, "")), count)
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newBudgetSite(t)
			absent := s.dial("absent", client.Durable(1))
			must(absent.Subscribe(s.ctx, client.Topic("news"), func(client.Message) {}))
			absent.Leave()
			refused := s.offer(s.writer, count, func(n int) qos.Unit {
				unit := load.unit(n)
				unit.QoS.Persistent = true
				return unit
			})
			s.equal(refused, 0)
			s.expectWithinBudget()

			s.broker.Stop(os.Kill)
			s.start(budgetFlags...)
			if read := procFigure(s.broker, "io", "rchar"); read > offeredBytes/10 {
				t.Errorf("the start has read %d MiB", read>>20)
			}
			var received atomic.Int64
			load.receive(s, func(m client.Message) { received.Add(int64(len(m.Content))) })
			s.eventually("all has come", func() bool { return received.Load() == count*largeBytes })
			s.expectWithinBudget()
		})
	}
}

func TestAPublisherIsSlowedWhileItsConsumerMakesProgress(t *testing.T) {
	const count = 3 * budget / largeBytes
	s := newBudgetSite(t)
	var received atomic.Int64
	slow := s.dial("slow", client.Configure(func(c *qos.Connect) { c.CallbackQueue.MaxBytes = offeredBytes }))
	must(slow.Subscribe(s.ctx, client.Topic("flood"), func(client.Message) {
		<-time.After(2 * time.Millisecond) // its work
		received.Add(1)
	}))
	large := make([]byte, largeBytes)
	s.equal(s.offer(s.writer, count, func(int) qos.Unit { return client.NewUnit("flood", large, client.LifeTime(0)) }), 0)
	s.eventually("all has come", func() bool { return received.Load() == count })
	s.equal(strings.Contains(s.broker.Log(), "memory is tight"), true)
	s.expectWithinBudget()
}

func TestSessionsAndSubscriptionsAreRefusedWithinTheBudget(t *testing.T) {
	s := newBudgetSite(t)
	s.write("flood.py", `import sys, xmlrpc.client
broker = xmlrpc.client.ServerProxy(sys.argv[1])
padding = "<qos><clientProperty name='padding'>" + "x" * 30000 + "</clientProperty></qos>"
try:
    for n in range(20000):
        broker.authenticate.login("user%d" % n, "", padding, "")
except xmlrpc.client.Fault as fault:
    print(fault.faultString)`)
	s.equal(strings.Contains(s.succeeds("python3 flood.py "+s.broker.HTTP.String()), "limits.memory"), true)
	_, err := s.writer.Subscribe(s.ctx, client.Topic("t"), func(client.Message) {})
	s.equal(isMemoryFull(err), true)

	s.equal(must(s.writer.CloseSessions(s.ctx, `not $Principal is "writer"`)) > 0, true)
	must(s.writer.Subscribe(s.ctx, client.Topic("t"), func(client.Message) {}))
	s.expectWithinBudget()
}

func TestLargeRequestsOnManyConnectionsStayWithinTheBudget(t *testing.T) {
	const connections, requestBytes = 40, 2 << 20
	s := newBudgetSite(t)
	content := make([]byte, requestBytes)
	var load sync.WaitGroup
	for n := range connections {
		url := []string{s.broker.Socket.String(), s.broker.HTTP.String()}[n%2]
		session := s.dialURL(url, fmt.Sprint("user", n))
		load.Go(func() {
			for range offeredBytes / requestBytes / connections {
				if _, err := session.Publish(s.ctx, "t", content, client.LifeTime(0)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	load.Wait()
	s.expectWithinBudget()
}

func TestStalledSubscribersStayWithinTheBudget(t *testing.T) {
	const subscribers, messageBytes = 200, 10_000
	s := newBudgetSite(t)
	p := proxy.New(t, s.broker.Socket.Host)
	var leaving sync.WaitGroup
	t.Cleanup(leaving.Wait)
	for n := range subscribers {
		user := client.User(fmt.Sprint("user", n), "")
		stalled := must(client.Dial(s.ctx, "socket://"+p.Address(), user, client.Heartbeat(time.Hour)))
		must(stalled.Subscribe(s.ctx, client.Topic("news"), func(client.Message) {}, client.Oneway()))
		t.Cleanup(func() { leaving.Go(stalled.Leave) }) // together, since each waits a while for its broker
	}
	p.Freeze(true)
	content := make([]byte, messageBytes)
	s.offer(s.writer, offeredBytes/messageBytes/subscribers*2, func(int) qos.Unit {
		return client.NewUnit("news", content)
	})
	s.expectWithinBudget()
}

func TestAClustersNodesStayWithinTheBudget(t *testing.T) {
	const nodeBudget = 128 << 20
	count := 2 * nodeBudget / largeBytes
	if *long {
		count *= 5
	}
	c := newLoadSite(t).planCluster("-limits.memory", strconv.Itoa(nodeBudget), "-cluster.lease", "10s")
	c.run(c.nodes...)
	writer := c.dialAt(c.others(c.leader())[0], "writer")
	var idleBytes int64
	for _, n := range c.nodes {
		idleBytes = max(idleBytes, peakBytes(n.Broker))
	}
	large := make([]byte, largeBytes)
	persistent := func(n int) qos.Unit { return client.NewUnit(fmt.Sprint("t", n/10), large, client.Persistent()) }
	transient := func(n int) qos.Unit { return client.NewUnit(fmt.Sprint("u", n/10), large) }
	c.equal(c.offer(writer, count, persistent), 0)
	c.equal(c.offer(writer, count, transient) > 0, true)
	for _, n := range c.nodes {
		c.expectWithin(nodeBudget, n.Broker, idleBytes)
	}
}
