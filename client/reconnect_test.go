package client_test

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// These tell the proxy what to freeze.
const (
	bothWays    = true
	onlyAnswers = false
)

// publishNumbers publishes the numbers below a count. Every tenth waits for its answer, and the others are oneway.
func (p *peer) publishNumbers(oid string, count int) {
	for i := range count {
		unit := client.NewUnit(oid, []byte(strconv.Itoa(i)))
		var err error
		if i%10 == 0 {
			_, err = p.PublishAll(p.scene.ctx, unit)
		} else {
			err = p.PublishOneway(p.scene.ctx, unit)
		}
		if err != nil {
			p.scene.Error(err)
			return
		}
	}
}

func TestCutsAtRandomBytesLoseAndRepeatNothing(t *testing.T) {
	const (
		messages       = 50_000
		cuts           = 200
		leastBytesEach = 300
	)
	for name, options := range map[string][]client.SubscribeOption{"acknowledged": nil, "oneway": {client.Oneway()}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, "socket")
			far := s.dial(s.proxied(), "far")
			near := s.dial(s.direct(), "near")
			far.subscribe("down", options...)
			near.subscribe("up", options...)
			random := rand.New(rand.NewPCG(7, 607))
			for range cuts {
				s.proxy.CutAfter(1 + random.IntN(messages*leastBytesEach))
			}

			var publishers sync.WaitGroup
			defer publishers.Wait()
			for p, oid := range map[*peer]string{far: "up", near: "down"} {
				publishers.Go(func() { p.publishNumbers(oid, messages) })
			}
			for i := range messages {
				down := far.expect(strconv.Itoa(i))
				up := near.expect(strconv.Itoa(i))
				if down.Redeliver > 0 || up.Redeliver > 0 {
					t.Fatalf("message %d is marked as a repeat", i)
				}
			}
			far.publish("up", "end")
			near.publish("down", "end")
			far.expect("end")
			near.expect("end")
			if passed, left := s.proxy.Progress(); left > 0 {
				t.Errorf("%d cuts were not made in %d bytes", left, passed)
			}
		})
	}
}

func TestCallsWaitAndUpdatesQueueDuringAnOutage(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p := s.dial(s.proxied(), "ida")
		other := s.dial(s.direct(), "joe")
		p.subscribe("t")
		s.proxy.Route("")
		if err := p.reaches(client.Disconnected); !errors.Is(err, qos.ErrNoConnection) {
			s.Errorf("the cause is %v", err)
		}
		other.publish("t", "queued")
		var calling sync.WaitGroup
		calling.Go(func() { p.publish("t", "waited") })
		s.proxy.Route(s.server.addresses[s.scheme])
		s.check(p.reaches(client.Reconnected))
		calling.Wait()
		p.expect("queued")
		p.expect("waited")
	})
}

func TestAFallbackURLResumesPastAHalfOpenConnection(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial(s.proxied(), "ida",
		client.Fallback(s.direct()), client.Heartbeat(500*time.Millisecond), client.RecoveryBytes(128<<10))
	p.subscribe("t")
	lock := must(p.Lock(s.ctx, "door", qos.SessionScope))
	s.proxy.Freeze(bothWays)
	p.publish("t", "a")
	s.check(p.reaches(client.Reconnected))
	s.proxy.Route("") // only now does the old connection close
	p.publish("t", "b")
	p.expect("a")
	p.expect("b")
	s.check(lock.Unlock(s.ctx))
}

func TestASessionThatCannotResumeSaysWhy(t *testing.T) {
	smallQueue := client.Configure(func(c *qos.Connect) { c.CallbackQueue.MaxEntries = 2 })
	giveUp := client.Reconnect(func(int) (time.Duration, bool) { return 0, false })
	cutUntilItEnds := func(s *scene, p *peer) {
		s.proxy.Route("")
		receive(s, p.Done())
	}
	overflowQueue := func(s *scene, _ *peer) {
		s.proxy.Freeze(bothWays)
		other := s.dial(s.direct(), "joe")
		for range 3 {
			other.publish("t", "x")
		}
	}
	takeOver := func(s *scene, _ *peer) {
		s.proxy.Freeze(bothWays)
		s.dial(s.direct(), "ida", client.Durable(1))
	}
	// Answers are not held back for acknowledgements, so they can outgrow the buffer.
	overflowBuffer := func(s *scene, p *peer) {
		const size = 4 * stream.MinRecoveryBytes
		other := s.dial(s.direct(), "joe")
		other.publish("large", strings.Repeat("x", size))
		s.proxy.Freeze(onlyAnswers)
		for range 3 {
			go func() { _, _ = p.Get(s.ctx, client.Topic("large")) }()
		}
		for passed := 0; passed < 3*size; {
			passed, _ = s.proxy.Progress()
			other.publish("tick", "")
		}
	}

	cases := map[string]struct {
		option client.Option
		outage func(*scene, *peer)
	}{
		"EOF":                    {client.ReconnectionTimeout(0), cutUntilItEnds},
		"reconnection timeout":   {client.ReconnectionTimeout(50 * time.Millisecond), cutUntilItEnds},
		"given up":               {giveUp, func(*scene, *peer) {}},
		"restarted":              {smallQueue, func(s *scene, _ *peer) { s.restart() }},
		"overflow":               {smallQueue, overflowQueue},
		"taken the session over": {client.Durable(1), takeOver},
		"recovery buffer":        {client.Heartbeat(time.Hour), overflowBuffer},
	}
	for cause, c := range cases {
		t.Run(cause, func(t *testing.T) {
			s := newScene(t, "socket", func(c *socket.Config) { c.RecoveryBytes = stream.MinRecoveryBytes })
			p := s.dial(s.proxied(), "ida", c.option)
			p.subscribe("t")
			c.outage(s, p)
			s.proxy.Route(s.server.addresses["socket"])
			err := p.reaches(client.Failed)
			namesCause := cause == "EOF" || strings.Contains(err.Error(), cause) // the system may report a reset
			if !errors.Is(err, qos.ErrCommunication) || !namesCause {
				t.Errorf("got %v", err)
			}
			if _, again := p.Publish(s.ctx, "t", nil); !errors.Is(again, err) {
				t.Errorf("a later call gave %v", again)
			}
		})
	}
}

func TestTheBrokerCapsTheReconnectionTimeout(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.MaxRecoveryTimeout = 50 * time.Millisecond })
	root := s.dial(s.direct(), "root")
	p := s.dial(s.proxied(), "ida", client.ReconnectionTimeout(time.Hour))
	root.subscribe(qos.LogoutOID)
	s.proxy.Route("")
	err := p.reaches(client.Failed)
	reason := receive(s, root.messages).QoS.Properties.Value("_reason")
	if !strings.Contains(err.Error(), "50ms") || reason != "callbackFailed" {
		t.Errorf("the client says %v, and the broker %s", err, reason)
	}
}

func TestADurableSessionOutlastsARestartWithRepeatsMarked(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p := s.dial(s.proxied(), "ida", client.Durable(1))
		held := make(chan struct{})
		must(p.Subscribe(s.ctx, client.Topic("t"), p.collectAndWait(held)))
		p.publish("t", "a", client.Persistent())
		p.expect("a")
		s.proxy.Route("")
		close(held)
		if err := p.reaches(client.Disconnected); err == nil {
			s.Error("there is no cause")
		}
		var calling sync.WaitGroup
		calling.Go(func() { p.publish("t", "b", client.Persistent()) })
		s.restart()
		if err := p.reaches(client.Reconnected); !errors.Is(err, client.ErrRestarted) {
			s.Errorf("the reconnection says %v", err)
		}
		calling.Wait()
		if m := p.expect("a"); m.Redeliver == 0 {
			s.Error("the repeat is not marked")
		}
		p.expect("b")
	})
}

func TestAPublishThatARestartLeftUnansweredIsMarked(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial(s.proxied(), "ida", client.Durable(1))
	witness := s.dial(s.direct(), "joe")
	witness.subscribe("t")
	s.proxy.Freeze(onlyAnswers)
	var calling sync.WaitGroup
	calling.Go(func() { p.publish("t", "a", client.Persistent()) })
	witness.expect("a")
	s.restart()
	calling.Wait()
	got := must(p.Get(s.ctx, client.Topic("t"), client.History(qos.AllEntries)))
	isResent := func(m client.Message) bool { return m.QoS.Properties.IsTrue(client.ResentProperty) }
	if len(got) != 2 || isResent(got[0]) || !isResent(got[1]) {
		t.Errorf("the history is %+v", got)
	}
}

func TestASlowHandlerSlowsOnewayUpdatesDownAndCanStillCall(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.RecoveryBytes = stream.MinRecoveryBytes })
	const messages = 5000
	p := s.dial(s.proxied(), "ida")
	held := make(chan struct{})
	must(p.Subscribe(s.ctx, client.Topic("t"), p.collectAndWait(held), client.Oneway()))
	for range messages {
		p.publish("t", strings.Repeat("x", 1000))
	}
	answer := must(p.Command(s.ctx, p.Name().String()+"/?cbQueueNumMsgs"))
	if queued := must(strconv.Atoi(answer)); queued < messages/2 {
		t.Errorf("only %d updates wait in the broker", queued)
	}
	close(held)
	for range messages {
		receive(s, p.messages)
	}
}

func TestAnOversizedPublishIsRefusedAndTheSessionGoesOn(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.MaxMessageBytes = 1 << 20 })
	p := s.dial(s.proxied(), "ida")
	if _, err := p.Publish(s.ctx, "t", make([]byte, 2<<20)); !errors.Is(err, qos.ErrIllegalArgument) {
		t.Errorf("the error is %v", err)
	}
	p.publish("t", "small")
}

func TestALaterLoginEndsThePollingOfItsPredecessor(t *testing.T) {
	for _, scheme := range []string{"socket", "http"} {
		t.Run(scheme, func(t *testing.T) {
			s := newScene(t, "http")
			first := s.dial(s.proxied(), "ida", client.Durable(1))
			second := s.dial(s.server.url(scheme), "ida", client.Durable(1))
			err := first.reaches(client.Failed)
			if !errors.Is(err, qos.ErrSessionLost) || first.Resumed() || !second.Resumed() {
				t.Errorf("the first has failed with %v, and the second is resumed: %t", err, second.Resumed())
			}
			second.subscribe("t")
			second.publish("t", "mine")
			second.expect("mine")
		})
	}
}

func TestAResumedSubscriptionRepeatsNothing(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		first := s.dial(s.proxied(), "ida", client.Durable(1))
		other := s.dial(s.direct(), "joe")
		first.subscribe("t")
		first.Leave()
		other.publish("t", "queued")
		unwanted := client.OnMessage(func(client.Message) { s.Error("OnMessage has got an update") })
		second := s.dial(s.proxied(), "ida", client.Durable(1), unwanted)
		second.subscribe("t")
		other.publish("t", "live")
		second.expect("queued")
		second.expect("live")
	})
}

func TestCloseReportsThatTheBrokerWasNotReached(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial(s.proxied(), "ida", client.ReconnectionTimeout(200*time.Millisecond))
	s.proxy.Route("")
	_ = p.reaches(client.Disconnected)
	_ = p.Close(s.ctx)
	if !errors.Is(p.Err(), qos.ErrSessionLost) {
		t.Errorf("the session has ended with %v", p.Err())
	}
}

func TestADurableSessionOutlastsTheBrokersReconnectionTimeout(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.MaxRecoveryTimeout = time.Millisecond })
	p := s.dial(s.proxied(), "ida", client.Durable(1))
	other := s.dial(s.direct(), "joe")
	p.subscribe("t")
	s.proxy.Route("")
	for must(other.Command(s.ctx, "client/ida/1/?connectionState")) != "POLLING" {
		runtime.Gosched()
	}
	other.publish("t", "queued")
	s.proxy.Route(s.server.addresses["socket"])
	if err := p.reaches(client.Reconnected); !errors.Is(err, client.ErrRestarted) {
		t.Errorf("the session is back with %v", err)
	}
	p.expect("queued")
}
