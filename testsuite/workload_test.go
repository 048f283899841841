package testsuite

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

// workload publishes persistent numbers, receives them, and contends for a lock, at each node.
type workload struct {
	*cluster
	stop    context.CancelFunc
	running sync.WaitGroup
	// acknowledged has each writer's highest number that is.
	acknowledged [3]atomic.Int64
	// grants counts each contender's locks, and failovers the reports of all clients.
	grants    [3]atomic.Int64
	failovers atomic.Int64
	readers   []countReader
	// ways has a proxy for each port that the clients use.
	ways map[string]*proxy.Proxy

	mu      sync.Mutex
	history []porcupine.Operation
	// The owners of the lock give jobs to the readers. Taken has their contents, and seen their arrival times.
	jobs, unmarked []string
	taken          map[string]bool
	seen           map[int64]bool
	// troubles has what the clients have met, for the report of a failure.
	troubles strings.Builder
}

type countReader struct {
	*client.Session
	messages <-chan client.Message
	// identity is from before the faults.
	identity string
}

func (c *cluster) startWorkload() *workload {
	w := &workload{cluster: c, ways: make(map[string]*proxy.Proxy), taken: make(map[string]bool), seen: make(map[int64]bool)}
	for _, n := range c.nodes {
		w.ways[n.Socket.Host], w.ways[n.HTTP.Host] = proxy.New(c, n.Socket.Host), proxy.New(c, n.HTTP.Host)
	}
	must(c.dialAt(c.nodes[0], "founder").Publish(c.ctx, "jobs", nil, client.Persistent(), func(u *qos.Unit) {
		u.QoS.Topic = new(qos.NewTopic())
		u.QoS.Topic.WorkQueue, u.QoS.Topic.History = true, 10_000
	}))
	var ctx context.Context
	ctx, w.stop = context.WithCancel(c.ctx)
	c.Cleanup(func() {
		w.stop()
		w.running.Wait()
		w.mu.Lock()
		defer w.mu.Unlock()
		if c.Failed() {
			c.Log(w.troubles.String())
		}
	})
	for _, n := range c.nodes {
		messages := make(chan client.Message, 100_000)
		collect := func(m client.Message) { messages <- m }
		s := w.join(n, "reader", client.Propose("Desk", n.name), client.OnMessage(collect))
		must(s.Subscribe(ctx, client.XPath("//key[@oid='count']"), collect))
		must(s.Subscribe(ctx, client.Topic("jobs"), w.take))
		r := countReader{s, messages, w.identityOf(s)}
		c.equal(strings.HasPrefix(r.identity, n.name+` "admin" /node/`), true)
		w.readers = append(w.readers, r)
	}
	for i, n := range c.nodes {
		writer, contender := w.join(n, "writer"), w.join(n, "contender")
		w.running.Go(func() { w.count(ctx, i, writer) })
		w.running.Go(func() { w.contend(ctx, i, contender) })
	}
	return w
}

func (w *workload) note(what ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	fmt.Fprintln(&w.troubles, time.Now().Format(time.StampMilli), what)
}

// join logs in over XML-RPC at the last node, and over SOCKET at the others.
func (w *workload) join(n *node, user string, options ...client.Option) *client.Session {
	urlOf := func(to *node) string { return "socket://" + w.ways[to.Socket.Host].Address() }
	if n == w.nodes[2] {
		urlOf = func(to *node) string { return "http://" + w.ways[to.HTTP.Host].Address() }
	}
	return w.dialOver(urlOf, n, user, append(options, client.OnChange(func(change client.Change) {
		if w.note(user, n.name, change); errors.Is(change.Err, client.ErrFailedOver) {
			w.failovers.Add(1)
		}
	}))...)
}

func (w *workload) identityOf(s *client.Session) string {
	var properties client.Properties
	w.eventually("the reader is served", func() bool {
		properties, _ = s.Properties(w.ctx)
		return len(properties) > 0
	})
	return properties["Desk"] + " " + properties[qos.Roles] + " " + properties[qos.SessionID]
}

// count repeats a number until it is acknowledged. One of the writers sends letters.
func (w *workload) count(ctx context.Context, id int, s *client.Session) {
	options := []client.PublishOption{client.Persistent()}
	if id == 1 {
		options = append(options, client.To(qos.Destination{Name: qos.SessionName{Login: "reader"}}))
	}
	for tick := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-tick {
		n := w.acknowledged[id].Load() + 1
		if _, err := s.Publish(ctx, "count", fmt.Append(nil, id, n), options...); err != nil {
			w.note(s.Name(), n, err)
		} else {
			w.acknowledged[id].Store(n)
		}
	}
}

// unlockRetry is the client's pause before it repeats a release.
const unlockRetry = 100 * time.Millisecond

func (w *workload) contend(ctx context.Context, id int, s *client.Session) {
	for tick := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-tick {
		asked := time.Now().UnixNano()
		lock, err := s.Lock(ctx, "door", qos.SessionScope)
		if err != nil {
			w.note(s.Name(), err)
			continue
		}
		granted := time.Now().UnixNano()
		if w.grants[id].Add(1)%2 == 0 { // so that a fault can meet a holder at work
			w.give(ctx, s, fmt.Sprint(lock.Sequence))
		}
		release := porcupine.Operation{ClientId: id, Input: -lock.Sequence, Call: time.Now().UnixNano()}
		err = lock.Unlock(ctx)
		release.Return = time.Now().UnixNano()
		if err != nil || time.Duration(release.Return-release.Call) >= unlockRetry { // it may have been taken away, at any time since the call
			w.note(s.Name(), lock.Sequence, err)
			release.Call = asked
		}
		w.mu.Lock()
		w.history = append(w.history, porcupine.Operation{ClientId: id, Input: lock.Sequence, Call: asked, Return: granted}, release)
		w.mu.Unlock()
	}
}

func (w *workload) give(ctx context.Context, s *client.Session, job string) {
	if _, err := s.Publish(ctx, "jobs", []byte(job), client.Persistent()); err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.jobs = append(w.jobs, job)
	}
}

func (w *workload) take(m client.Message) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.seen[m.Received] && m.Redeliver == 0 {
		w.unmarked = append(w.unmarked, string(m.Content))
	}
	w.taken[string(m.Content)], w.seen[m.Received] = true, true
}

// A state is the last sequence, negated once that is released.
var lockModel = porcupine.Model{
	Init: func() any { return int64(0) },
	Step: func(state, input, _ any) (bool, any) {
		last, next := state.(int64), input.(int64)
		return next > 0 && last <= 0 && next > -last || next < 0 && next == -last, next
	},
}

// goesOn waits until each writer and each contender has got further.
func (w *workload) goesOn() {
	w.Helper()
	for i := range w.nodes {
		acknowledged, grants := w.acknowledged[i].Load(), w.grants[i].Load()
		w.eventually(fmt.Sprint("writer ", i, " goes on"), func() bool { return w.acknowledged[i].Load() > acknowledged+5 })
		w.eventually(fmt.Sprint("contender ", i, " goes on"), func() bool { return w.grants[i].Load() > grants+1 })
	}
}

func (w *workload) verify() {
	w.stop()
	w.running.Wait()
	for _, r := range w.readers {
		w.verifyCounts(r)
		w.equal(w.identityOf(r.Session), r.identity)
	}
	w.eventually("each job is taken", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.unmarked) > 0 {
			w.Fatal("jobs have come again, unmarked: ", w.unmarked)
		}
		return !slices.ContainsFunc(w.jobs, func(job string) bool { return !w.taken[job] })
	})
	w.equal(w.failovers.Load() > 0, true)
	if !porcupine.CheckOperations(lockModel, w.history) {
		w.Errorf("the lock's history is not linearizable: %v", w.history)
	}
}

// verifyCounts checks that a reader has got each acknowledged number in order, and no message twice unmarked.
func (w *workload) verifyCounts(r countReader) {
	var last [3]int64
	seen := make(map[int64]bool)
	for id := range last {
		for last[id] < w.acknowledged[id].Load() {
			m := receive(w.site, r.messages)
			var writer, n int64
			must(fmt.Sscan(string(m.Content), &writer, &n))
			switch {
			case seen[m.Received] && m.Redeliver == 0:
				w.Fatalf("%s has got %d of writer %d again, unmarked", r.Name(), n, writer)
			case !seen[m.Received] && n != last[writer] && n != last[writer]+1:
				w.Fatalf("%s has got %d of writer %d after %d", r.Name(), n, writer, last[writer])
			}
			seen[m.Received], last[writer] = true, max(last[writer], n)
		}
	}
}

var acceptDesk = []string{"-session.properties.accept", "Desk"}
