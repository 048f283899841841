package testsuite

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// counter publishes rising transient numbers on a topic of its own, as fast as its reader gets them.
type counter struct {
	name     string
	send     func(ctx context.Context, oid string, content []byte) error
	received atomic.Int64
}

// read counts the numbers that come in order. A repeat must be marked.
func (k *counter) read(t *testing.T, m client.Message) {
	next := k.received.Load() + 1
	got := string(m.Content)
	switch {
	case got == fmt.Sprint(next):
		k.received.Store(next)
	case m.Redeliver == 0 && !t.Failed():
		t.Errorf("%s: got %s in place of %d", k.name, got, next)
	}
}

// maxAhead keeps a oneway counter from filling its reader's queue.
const maxAhead = 20

func (k *counter) run(ctx context.Context, t *testing.T) {
	n := int64(1)
	for tick := time.Tick(time.Millisecond); ctx.Err() == nil; <-tick {
		if n > k.received.Load()+maxAhead {
			continue
		}
		if err := k.send(ctx, k.name, fmt.Append(nil, n)); err != nil && ctx.Err() == nil {
			t.Errorf("%s: %d has failed: %v", k.name, n, err)
			return
		}
		n++
	}
}

func acknowledged(s *client.Session) func(context.Context, string, []byte) error {
	return func(ctx context.Context, oid string, content []byte) error {
		_, err := s.Publish(ctx, oid, content)
		return err
	}
}

func oneway(s *client.Session) func(context.Context, string, []byte) error {
	return func(ctx context.Context, oid string, content []byte) error {
		return s.PublishOneway(ctx, qos.Unit{Key: qos.Key{OID: oid}, Content: content, QoS: qos.NewPublish()})
	}
}

func TestAPlannedStopOfTheLeaderLosesNothing(t *testing.T) {
	c := newCluster(t, "-cluster.lease", "6s") // so that no lock runs out on a busy machine
	leader := c.leader()
	other := c.others(leader)[0]
	httpFallback := c.fallbackFrom(leader, httpURL)
	counters := []*counter{
		{name: "at-the-leader", send: acknowledged(c.dialAt(leader, "writer"))},
		{name: "oneway-at-the-leader", send: oneway(c.dialAt(leader, "writer"))},
		{name: "oneway", send: oneway(c.dialAt(other, "writer"))},
		{name: "xmlrpc-at-the-leader", send: acknowledged(c.dialURL(httpURL(leader), "writer", httpFallback))},
		{name: "plain", send: acknowledged(c.dialURL(socketURL(other), "writer", noReconnect))},
		{name: "plain-oneway", send: oneway(c.dialURL(socketURL(other), "writer", noReconnect))},
		{name: "plain-xmlrpc", send: acknowledged(c.dialURL(httpURL(other), "writer", noReconnect))},
	}
	readers := []*client.Session{
		c.dialAt(leader, "reader"), c.dialAt(other, "reader"),
		c.dialURL(socketURL(other), "reader", noReconnect), c.dialURL(httpURL(other), "reader", noReconnect),
	}
	ctx, stop := context.WithCancel(c.ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for i, k := range counters {
		must(readers[i%len(readers)].Subscribe(ctx, client.Topic(k.name), func(m client.Message) { k.read(t, m) }))
		running.Go(func() { k.run(ctx, t) })
	}
	goOn := func() {
		for _, k := range counters {
			goal := k.received.Load() + 2*maxAhead
			c.eventually(k.name+" goes on", func() bool { return k.received.Load() > goal || t.Failed() })
		}
	}

	browser := &http.Client{Jar: must(cookiejar.New(nil))}
	signedIn, err := browser.Post(httpURL(other)+"/login", "application/json", strings.NewReader(`{"user": "ida"}`))
	c.check(err)
	c.check(signedIn.Body.Close())
	locks := []*client.Lock{
		must(c.dialAt(other, "holder").Lock(ctx, "door", qos.SessionScope)),
		must(c.dialURL(socketURL(other), "holder", noReconnect).Lock(ctx, "gate", qos.SessionScope)),
	}
	asked := make(chan struct{})
	mayAnswer := make(chan struct{})
	response := make(chan string, 1)
	c.check(c.dialAt(other, "clerk").Handle(ctx, "time", func(context.Context, client.Request) ([]byte, error) {
		close(asked) // which panics if the request comes twice
		<-mayAnswer
		return []byte("noon"), nil
	}))
	asker := c.dialAt(leader, "asker")
	running.Go(func() {
		content, err := asker.Request(ctx, "time", nil)
		response <- fmt.Sprint(string(content), " ", err)
	})
	receive(c.site, asked)
	goOn()

	c.equal(leader.Stop(syscall.SIGTERM), 0)
	goOn()
	close(mayAnswer)
	c.equal(receive(c.site, response), "noon <nil>")
	for _, lock := range locks {
		c.equal(lock.Unlock(ctx), nil)
	}
	page, err := browser.Get(httpURL(other) + "/session")
	c.check(err)
	c.equal(strings.Contains(string(must(io.ReadAll(page.Body))), `"user":"ida"`), true)
	c.check(page.Body.Close())
}

// A client that cannot fail over notices only a pause, and each of its publishes takes effect once.
func TestCallsAtASurvivingNodeWaitForTheNextLeader(t *testing.T) {
	c := newCluster(t)
	leader := c.leader()
	survivor := c.others(leader)[0]
	ctx, stop := context.WithCancel(c.ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	reader := c.dialURL(socketURL(survivor), "reader", noReconnect)
	var counters []*counter
	for i, url := range []string{socketURL(survivor), httpURL(survivor)} {
		writer := c.dialURL(url, "writer", noReconnect)
		k := &counter{name: fmt.Sprint("count", i), send: func(ctx context.Context, oid string, content []byte) error {
			_, err := writer.Publish(ctx, oid, content, client.Persistent())
			return err
		}}
		must(reader.Subscribe(ctx, client.Topic(k.name), func(m client.Message) { k.read(t, m) }))
		running.Go(func() { k.run(ctx, t) })
		counters = append(counters, k)
	}
	goOn := func() {
		for _, k := range counters {
			goal := k.received.Load() + 20
			c.eventually(k.name+" goes on", func() bool { return k.received.Load() > goal || t.Failed() })
		}
	}
	goOn()
	leader.Stop(os.Kill)
	c.leaderOf(c.others(leader)...)
	goOn()
}
