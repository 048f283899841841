package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

func TestMessaging(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p := s.dial(s.proxied(), "ida")
		answer := must(p.Publish(s.ctx, "t", []byte("a\x00<"),
			client.Tags("<n/>"), client.Priority(9), client.Property("k", "<v>"), client.Persistent()))
		sub := must(p.Subscribe(s.ctx, client.XPath("//n"), p.collect, client.Filter(qos.LengthFilter, "3")))
		m := p.expect("a\x00<")
		if !m.Initial || m.Received != answer.Received || m.Sender != "/node/xbroker/"+p.Name().String() {
			s.Errorf("got %+v", m)
		}
		hasOnlyItsProperty := len(m.QoS.Properties) == 1 && m.QoS.Properties.Value("k") == "<v>"
		if m.QoS.Priority != 9 || !m.QoS.Persistent || !hasOnlyItsProperty {
			s.Errorf("the QoS is %+v", m.QoS)
		}

		tooLong := client.NewUnit("t", []byte("long"))
		must(p.PublishAll(s.ctx, tooLong, client.NewUnit("t", []byte("b"), client.LifeTime(0))))
		s.check(p.PublishOneway(s.ctx, client.NewUnit("t", []byte("c"))))
		p.expect("b")
		p.expect("c")
		s.check(sub.Unsubscribe(s.ctx))
		got := must(p.Get(s.ctx, client.Topic("t"), client.History(2)))
		if len(got) != 2 || string(got[0].Content) != "long" {
			s.Errorf("get gave %v", got)
		}
		p.subscribe("t", client.History(0), client.Oneway())
		if oids := must(p.Erase(s.ctx, client.XPath("//n"))); !slices.Equal(oids, []string{"t"}) {
			s.Errorf("erase gave %v", oids)
		}
		if notice := receive(s, p.messages); notice.QoS.State.ID != qos.StateErased {
			s.Errorf("the notice of the erase is %+v", notice)
		}
		if _, err := p.Get(s.ctx, client.XPath("//[")); !errors.Is(err, qos.ErrInvalidQuery) {
			s.Errorf("a bad query gave %v", err)
		}
	})
}

func TestAHandlerMayAnswerWhileACallWaits(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		inbox := make(chan client.Message, 1)
		p := s.dial(s.proxied(), "ida", client.OnMessage(func(m client.Message) { inbox <- m }))
		p.publish("replies", "", client.LifeTime(0))
		must(p.Subscribe(s.ctx, client.Topic("requests"), func(client.Message) { p.publish("replies", "pong") }))
		p.publish("requests", "ping")
		const replies = "topic/replies/?historyQueueEntries"
		got := must(p.ReadQueue(s.ctx, replies, client.QueueQuery{Consume: true, Wait: patience}))
		p.publish("note", string(got[0].Content), client.To(qos.Destination{Name: p.Name()}))
		if m := receive(s, inbox); string(m.Content) != "pong" {
			s.Errorf("got %q", m.Content)
		}

		brief, cancel := context.WithTimeout(s.ctx, 10*time.Millisecond)
		defer cancel()
		_, err := p.ReadQueue(brief, replies, client.QueueQuery{Wait: patience})
		if !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("a cancelled wait gave %v", err)
		}
		p.publish("t", "served meanwhile")
	})
}

func TestConcurrentCallsGetTheirOwnAnswers(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p := s.dial(s.proxied(), "ida")
		var callers sync.WaitGroup
		for i := range 20 {
			callers.Go(func() {
				for j := range 20 {
					oid := fmt.Sprint(i, ".", j)
					answer, err := p.Publish(s.ctx, oid, nil, func(u *qos.Unit) { u.QoS.Persistent = j%2 == 0 })
					if answer.OID != oid {
						s.Errorf("%s got the answer %v, %v", oid, answer, err)
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestOpenAndCloseTellTheListeners(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		root := s.dial(s.direct(), "root")
		changes := make(chan client.Change, 10)
		root.subscribe(qos.LogoutOID)
		s.proxy.Route("")
		withCredentials := s.scheme + "://ida:pw@" + s.server.addresses[s.scheme]
		session := client.Open("socket://"+s.proxy.Address(), client.Fallback(withCredentials),
			client.OnChange(func(c client.Change) { changes <- c }))
		must(session.Publish(s.ctx, "t", nil))
		s.check(session.Close(s.ctx))
		got := fmt.Sprint(receive(s, changes), receive(s, changes))
		if got != "{connecting connected <nil>} {connected closed <nil>}" {
			s.Errorf("the changes are %s", got)
		}
		if _, err := session.Publish(s.ctx, "t", nil); !errors.Is(err, client.ErrClosed) {
			s.Errorf("a call after Close gave %v", err)
		}
		if reason := receive(s, root.messages).QoS.Properties.Value("_reason"); reason != "logout" {
			s.Errorf("the session has ended for the reason %q", reason)
		}
	})
}

func TestWhyALoginFails(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.proxy.Route("")
		failures := map[string]error{
			s.server.url(s.scheme):                        qos.ErrAccessDenied,
			s.scheme + "://ida:hush@" + s.proxy.Address(): qos.ErrNoConnection,
			"ftp://ida:hush@127.0.0.1":                    client.ErrBadURL,
			"127.0.0.1:1":                                 client.ErrBadURL,
			"socket://127.0.0.1?compress=zip":             client.ErrBadURL,
		}
		for url, want := range failures {
			if _, err := client.Dial(s.ctx, url); !errors.Is(err, want) || strings.Contains(err.Error(), "hush") {
				s.Errorf("%s gave %v, want %v", url, err, want)
			}
		}
	})
}

func TestASubscribeOnlySessionKeepsItselfAlive(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		root := s.dial(s.direct(), "root")
		root.subscribe(qos.LogoutOID)
		p := s.dial(s.proxied(), "ida", withTimeout(2*time.Second))
		p.subscribe("t")
		s.dial(s.direct(), "clock", withTimeout(3*time.Second)).Leave()
		if who := receive(s, root.messages).QoS.Properties.Value("_subjectId"); who != "clock" {
			s.Fatalf("%s has timed out", who)
		}
		root.publish("t", "still there")
		p.expect("still there")
	})
}

func TestAKilledSessionFails(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		p := s.dial(s.proxied(), "ida")
		must(s.dial(s.direct(), "root").Command(s.ctx, "client/ida/?killClient"))
		err := p.reaches(client.Failed)
		receive(s, p.Done())
		if !errors.Is(err, qos.ErrSessionLost) {
			s.Errorf("got %v", err)
		}
		if s.scheme == "socket" && !strings.Contains(p.Err().Error(), "killed") {
			s.Errorf("the reason is missing from %v", p.Err())
		}
	})
}

func TestADurableSessionQueuesBetweenClientInstances(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		first := s.dial(s.proxied(), "ida", client.Durable(1))
		first.subscribe("t", client.History(0))
		first.publish("t", "a")
		first.expect("a")
		first.Leave()
		s.dial(s.direct(), "root").publish("t", "b", client.Persistent())
		s.restart()

		second := s.dial(s.proxied(), "ida", client.Durable(1))
		second.subscribe("t", client.History(0))
		second.publish("t", "c")
		second.expect("b")
		second.expect("c")
		if n := must(second.Command(s.ctx, "?numSubscriptions")); n != "1" {
			s.Errorf("there are %s subscriptions", n)
		}
	})
}

func TestStrategies(t *testing.T) {
	for attempt, middle := range map[int]time.Duration{0: time.Second, 2: 4 * time.Second, 1000: time.Minute} {
		seen := make(map[time.Duration]bool)
		for range 20 {
			wait, ok := client.Backoff(time.Second, time.Minute)(attempt)
			seen[wait] = true
			if !ok || wait < middle/2 || wait > middle*3/2 {
				t.Errorf("attempt %d waits %v", attempt, wait)
			}
		}
		if len(seen) == 1 {
			t.Error("there is no jitter")
		}
	}
}

func TestListenersComeAndGo(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial(s.proxied(), "ida")
	heard := make(chan string, 10)
	listen := func(name string) func() {
		return p.Listen(func(c client.Change) {
			if c.To == client.Closed {
				heard <- name
			}
		})
	}
	stop := listen("gone")
	stop()
	listen("there")
	s.check(p.Close(s.ctx))
	if got := receive(s, heard); got != "there" {
		t.Error(got)
	}
}

func TestASlowHandlerOfAConflatedSubscriptionGetsTheNewest(t *testing.T) {
	s := newScene(t, "socket")
	p := s.dial(s.proxied(), "ida")
	release := make(chan struct{})
	must(p.Subscribe(s.ctx, client.Topic("t"), p.collectAndWait(release), client.Conflate()))
	p.publish("t", "first")
	p.expect("first")
	p.publish("t", "passed over")
	p.publish("t", "newest")
	close(release)
	p.expect("newest")
}
