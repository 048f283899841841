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

const bothWays = true

func TestCutsAtRandomBytesLoseAndRepeatNothing(t *testing.T) {
	const messages, cuts, leastBytesEach = 50_000, 200, 300
	for name, options := range map[string][]client.SubscribeOption{"acknowledged": nil, "oneway": {client.Oneway()}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, "socket")
			far, near := s.dial("far"), s.direct("near")
			far.subscribe("down", options...)
			near.subscribe("up", options...)
			random := rand.New(rand.NewPCG(7, 607))
			for range cuts {
				s.proxy.CutAfter(1 + random.IntN(messages*leastBytesEach))
			}

			var publishers sync.WaitGroup
			defer publishers.Wait()
			for p, oid := range map[*peer]string{far: "up", near: "down"} {
				publishers.Go(func() {
					for i := range messages {
						var err error
						if unit := client.NewUnit(oid, []byte(strconv.Itoa(i))); i%10 == 0 {
							_, err = p.PublishAll(s.ctx, unit)
						} else {
							err = p.PublishOneway(s.ctx, unit)
						}
						if err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			for i := range messages {
				if far.expect(strconv.Itoa(i)).Redeliver+near.expect(strconv.Itoa(i)).Redeliver > 0 {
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
		p, other := s.dial("ida"), s.direct("joe")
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
	p := s.dial("ida", client.Fallback(s.server.url("socket")), client.Heartbeat(500*time.Millisecond), client.RecoveryBytes(128<<10))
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
	for cause, c := range map[string]struct {
		option client.Option
		outage func(*scene, *peer)
	}{
		"EOF":                  {client.ReconnectionTimeout(0), func(s *scene, p *peer) { s.proxy.Route(""); receive(s, p.Done()) }},
		"reconnection timeout": {client.ReconnectionTimeout(50 * time.Millisecond), func(s *scene, p *peer) { s.proxy.Route(""); receive(s, p.Done()) }},
		"given up":             {client.Reconnect(func(int) (time.Duration, bool) { return 0, false }), func(*scene, *peer) {}},
		"restarted":            {smallQueue, func(s *scene, _ *peer) { s.restart() }},
		"overflow": {smallQueue, func(s *scene, _ *peer) {
			s.proxy.Freeze(bothWays)
			for other, i := s.direct("joe"), 0; i < 3; i++ {
				other.publish("t", "x")
			}
		}},
		"taken the session over": {client.Durable(1), func(s *scene, _ *peer) { s.proxy.Freeze(bothWays); s.direct("ida", client.Durable(1)) }},
		"recovery buffer": {client.Heartbeat(time.Hour), func(s *scene, p *peer) {
			// Answers are not held back for acknowledgements, so they can outgrow the buffer.
			other := s.direct("joe")
			other.publish("large", strings.Repeat("x", 4*stream.MinRecoveryBytes))
			s.proxy.Freeze(!bothWays)
			for range 3 {
				go func() { _, _ = p.Get(s.ctx, client.Topic("large")) }()
			}
			for passed := 0; passed < 3*4*stream.MinRecoveryBytes; other.publish("tick", "") {
				passed, _ = s.proxy.Progress()
			}
		}},
	} {
		t.Run(cause, func(t *testing.T) {
			s := newScene(t, "socket", func(c *socket.Config) { c.RecoveryBytes = stream.MinRecoveryBytes })
			p := s.dial("ida", c.option)
			p.subscribe("t")
			c.outage(s, p)
			s.proxy.Route(s.server.addresses["socket"])
			err := p.reaches(client.Failed)
			if !errors.Is(err, qos.ErrCommunication) || cause != "EOF" && !strings.Contains(err.Error(), cause) {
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
	root, p := s.direct("root"), s.dial("ida", client.ReconnectionTimeout(time.Hour))
	root.subscribe(qos.LogoutOID)
	s.proxy.Route("")
	if err, reason := p.reaches(client.Failed), receive(s, root.messages).QoS.Properties.Value("_reason"); !strings.Contains(err.Error(), "50ms") || reason != "callbackFailed" {
		t.Errorf("the client says %v, and the broker %s", err, reason)
	}
}

func TestADurableSessionOutlastsARestartWithRepeatsMarked(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p, held := s.dial("ida", client.Durable(1)), make(chan struct{})
		must(p.Subscribe(s.ctx, client.Topic("t"), func(m client.Message) { p.collect(m); <-held }))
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
		if calling.Wait(); p.expect("a").Redeliver == 0 {
			s.Error("the repeat is not marked")
		}
		p.expect("b")
	})
}

func TestAPublishThatARestartLeftUnansweredIsMarked(t *testing.T) {
	s := newScene(t, "socket")
	p, witness := s.dial("ida", client.Durable(1)), s.direct("joe")
	witness.subscribe("t")
	s.proxy.Freeze(!bothWays)
	var calling sync.WaitGroup
	calling.Go(func() { p.publish("t", "a", client.Persistent()) })
	witness.expect("a")
	s.restart()
	calling.Wait()
	got := must(p.Get(s.ctx, client.Topic("t"), client.History(qos.AllEntries)))
	if len(got) != 2 || got[0].QoS.Properties.IsTrue(client.ResentProperty) || !got[1].QoS.Properties.IsTrue(client.ResentProperty) {
		t.Errorf("the history is %+v", got)
	}
}

func TestASlowHandlerSlowsOnewayUpdatesDownAndCanStillCall(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.RecoveryBytes = stream.MinRecoveryBytes })
	const messages = 5000
	p, held := s.dial("ida"), make(chan struct{})
	must(p.Subscribe(s.ctx, client.Topic("t"), func(m client.Message) { <-held; p.collect(m) }, client.Oneway()))
	for range messages {
		p.publish("t", strings.Repeat("x", 1000))
	}
	if queued := must(strconv.Atoi(must(p.Command(s.ctx, p.Name().String()+"/?cbQueueNumMsgs")))); queued < messages/2 {
		t.Errorf("only %d updates wait in the broker", queued)
	}
	close(held)
	for range messages {
		receive(s, p.messages)
	}
}

func TestAnOversizedPublishIsRefusedAndTheSessionGoesOn(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.MaxMessageBytes = 1 << 20 })
	p := s.dial("ida")
	if _, err := p.Publish(s.ctx, "t", make([]byte, 2<<20)); !errors.Is(err, qos.ErrIllegalArgument) {
		t.Errorf("the error is %v", err)
	}
	p.publish("t", "small")
}

func TestALaterLoginEndsThePollingOfItsPredecessor(t *testing.T) {
	for _, scheme := range []string{"socket", "http"} {
		t.Run(scheme, func(t *testing.T) {
			s := newScene(t, "http")
			first := s.dial("ida", client.Durable(1))
			second := s.dialAt(s.server.url(scheme), "ida", client.Durable(1))
			if err := first.reaches(client.Failed); !errors.Is(err, qos.ErrSessionLost) || first.Resumed() || !second.Resumed() {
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
		first, other := s.dial("ida", client.Durable(1)), s.direct("joe")
		first.subscribe("t")
		first.Leave()
		other.publish("t", "queued")
		second := s.dial("ida", client.Durable(1), client.OnMessage(func(client.Message) { s.Error("OnMessage has got an update") }))
		second.subscribe("t")
		other.publish("t", "live")
		second.expect("queued")
		second.expect("live")
	})
}

func TestCloseReportsThatTheBrokerWasNotReached(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial("ida", client.ReconnectionTimeout(200*time.Millisecond))
	s.proxy.Route("")
	_ = p.reaches(client.Disconnected)
	if _ = p.Close(s.ctx); !errors.Is(p.Err(), qos.ErrSessionLost) {
		t.Errorf("the session has ended with %v", p.Err())
	}
}

func TestADurableSessionOutlastsTheBrokersReconnectionTimeout(t *testing.T) {
	s := newScene(t, "socket", func(c *socket.Config) { c.MaxRecoveryTimeout = time.Millisecond })
	p, other := s.dial("ida", client.Durable(1)), s.direct("joe")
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
