package client_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// billing returns a figure of the session billing/1, or an empty text if that has ended.
func (s *scene) billing(figure string) string {
	root := s.dial(s.direct(), "root")
	defer func() { s.check(root.Close(s.ctx)) }()
	value, _ := root.Command(s.ctx, "client/billing/1/?"+figure)
	return value
}

func (s *scene) expectOfBilling(figure, want string) {
	s.Helper()
	got := s.billing(figure)
	if got != want {
		s.Fatalf("%s is %q, want %q", figure, got, want)
	}
}

func (s *scene) expectTimeout(want time.Duration) {
	s.Helper()
	dump := must(s.dial(s.direct(), "root").Command(s.ctx, "?dump"))
	pattern := fmt.Sprintf(`<SessionInfo [^>]*billing/1'[^>]* timeout='%d'`, want.Milliseconds())
	if !regexp.MustCompile(pattern).MatchString(dump) {
		s.Fatalf("the timeout is not %v in %s", want, dump)
	}
}

// leaveOrders has billing/1 subscribe to orders and go away, and then publishes some.
func (s *scene) leaveOrders(contents ...string) (shop *peer) {
	owner := s.dial(s.proxied(), "billing", client.Permanent(1))
	owner.subscribe("orders")
	s.check(owner.Close(s.ctx))
	shop = s.dial(s.direct(), "shop")
	for _, content := range contents {
		shop.publish("orders", content, client.Persistent())
	}
	return shop
}

// ownerGets has billing/1 come back, and checks what it receives.
func (s *scene) ownerGets(contents ...string) *peer {
	s.Helper()
	owner := s.dial(s.proxied(), "billing", client.Permanent(1))
	if !owner.Resumed() || owner.Borrowed() {
		s.Fatal("the owner has not found its session")
	}
	owner.subscribe("orders")
	for _, content := range contents {
		owner.expect(content)
	}
	return owner
}

func withTimeout(timeout time.Duration) client.Option {
	return client.Configure(func(c *qos.Connect) { c.Timeout = timeout })
}

func TestOnlyDestroyEndsAPermanentSession(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.leaveOrders("1", "2")
		s.check(s.ownerGets("1", "2").Destroy(s.ctx))
		s.expectOfBilling("id", "")

		closed := s.dial(s.proxied(), "billing", client.Permanent(1))
		s.check(closed.Close(s.ctx))
		if err := closed.Destroy(s.ctx); !errors.Is(err, client.ErrClosed) {
			s.Fatalf("a Destroy that comes too late returns %v", err)
		}
		s.check(s.dial(s.proxied(), "billing/1").Destroy(s.ctx))
		s.expectOfBilling("id", "")

		s.check(s.dial(s.proxied(), "billing", client.Durable(1)).Close(s.ctx))
		s.expectOfBilling("id", "")
	})
}

func TestAPermanentSessionNeedsAName(t *testing.T) {
	s := newScene(t, "socket")
	for _, options := range [][]client.Option{{client.Permanent(1)}, {client.User("ida", ""), client.Permanent(0)}} {
		if _, err := client.Dial(s.ctx, s.server.url("socket"), options...); !errors.Is(err, qos.ErrIllegalArgument) {
			t.Errorf("got %v", err)
		}
	}
}

func TestNeitherAbsenceNorAFullQueueEndsADurableSession(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		small := client.Configure(func(c *qos.Connect) { c.CallbackQueue.MaxEntries = 1 })
		owner := s.dial(s.proxied(), "billing", small, client.Durable(1))
		owner.subscribe("orders")
		owner.Leave()
		root := s.dial(s.direct(), "root")
		root.publish("orders", "1", client.Persistent())
		root.publish("orders", "2", client.Persistent())
		s.expectTimeout(0)
		if dead := must(root.DeadMessages(s.ctx, "", 0, 10)); dead.Total != 1 {
			s.Fatalf("the dead messages are %v", dead)
		}
		s.dial(s.proxied(), "billing", withTimeout(24*time.Hour), client.Durable(1))
		s.expectTimeout(24 * time.Hour)
	})
}

func TestABorrowerLeavesTheSessionAsItWas(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		shop := s.leaveOrders("1", "2")
		guest := s.dial(s.proxied(), "billing/1", withTimeout(time.Hour))
		if !guest.Borrowed() {
			s.Fatal("the session is not borrowed")
		}
		guest.subscribe("news")
		must(guest.Lock(s.ctx, "l", qos.SessionScope))
		s.check(guest.Handle(s.ctx, "p", answerNothing))
		s.check(guest.Close(s.ctx))

		s.expectTimeout(0)
		s.expectOfBilling("subscribedTopics", "orders")
		must(shop.TryLock(s.ctx, "l", qos.SessionScope))
		s.ownerGets("1", "2")
		if _, err := shop.Request(s.ctx, "p", nil); !errors.Is(err, qos.ErrNoHandler) {
			s.Fatalf("a request gives %v", err)
		}
	})
}

func TestABorrowerThatSubscribesLikeTheOwnerGetsEachUpdateOnce(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		shop := s.leaveOrders("1", "2")
		guest := s.dial(s.proxied(), "billing/1")
		sub := must(guest.Subscribe(s.ctx, client.Topic("orders"), guest.collect))
		shop.publish("orders", "3", client.Persistent())
		shop.publish("orders", "4", client.Persistent())
		for _, content := range []string{"1", "2", "3", "4"} {
			guest.expect(content)
		}
		s.check(sub.Unsubscribe(s.ctx))
		s.check(guest.Close(s.ctx))
		shop.publish("orders", "5", client.Persistent())
		s.ownerGets("5")
	})
}

func TestWhatHasNoHandlerStaysQueued(t *testing.T) {
	visitors := map[string]client.Option{
		"borrower":  client.User("billing/1", ""),
		"durable":   client.Durable(1),
		"permanent": client.Permanent(1),
	}
	for name, visitor := range visitors {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, "socket")
			letters := make(chan client.Message, 1)
			takeLetters := client.OnMessage(func(m client.Message) { letters <- m })
			s.dial(s.proxied(), "billing", client.Durable(1), takeLetters).Leave()
			to := client.To(qos.Destination{Name: qos.SessionName{Login: "billing", ID: 1}})
			s.dial(s.direct(), "shop").publish("letter", "hello", to, client.Persistent())

			guest := s.dial(s.proxied(), "billing", visitor)
			// Nothing tells of an update without a handler, so round trips give it time to come.
			for range 20 {
				must(guest.Properties(s.ctx))
			}
			guest.Leave()
			s.expectOfBilling("cbQueueNumMsgs", "1")
			s.dial(s.proxied(), "billing", client.Durable(1), takeLetters)
			receive(s, letters)
		})
	}
}

func TestTheOwnerEndsASubscriptionThatABorrowerHasLeftBehind(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		shop := s.leaveOrders()
		guest := s.dial(s.proxied(), "billing/1")
		guest.subscribe("news")
		guest.Leave()
		shop.publish("news", "stale")
		shop.publish("orders", "1")
		s.ownerGets("1")
		s.expectOfBilling("subscribedTopics", "orders")
	})
}

func TestAProgramTakesOverItsOwnTransientSessionWithItsSettings(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.dial(s.proxied(), "billing/1", withTimeout(time.Hour)).subscribe("orders")
		next := s.dial(s.proxied(), "billing/1", withTimeout(2*time.Hour))
		if !next.Resumed() || next.Borrowed() {
			s.Fatal("the session has not been taken over")
		}
		s.expectTimeout(2 * time.Hour)
		next.subscribe("orders")
		next.publish("orders", "1")
		if id := next.expect("1").SubscriptionID; strings.Contains(id, "borrowed") {
			s.Fatalf("the subscription is %s", id)
		}
		s.check(next.Close(s.ctx))
		s.expectOfBilling("id", "")
	})
}

func TestABorrowedSessionKeepsItsSettingsThroughARestart(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.leaveOrders()
		guest := s.dial(s.proxied(), "billing/1")
		s.restart()
		_ = guest.reaches(client.Reconnected)
		s.check(guest.Close(s.ctx))
		s.expectTimeout(0)
	})
}

func TestTheBrokerDoesNotWaitForAClientThatHasLeft(t *testing.T) {
	s := newScene(t, "socket")
	root := s.dial(s.direct(), "root")
	root.publish("jobs", "", func(u *qos.Unit) {
		u.QoS.Administrative = true
		u.QoS.Topic = new(qos.NewTopic())
		u.QoS.Topic.WorkQueue = true
	})
	closeSession := func(p *peer) { s.check(p.Close(s.ctx)) }
	for _, goAway := range []func(*peer){(*peer).Leave, closeSession} {
		worker := s.dial(s.proxied(), "billing", client.Permanent(1), client.ReconnectionTimeout(2*patience))
		worker.subscribe("jobs")
		goAway(worker)
		for must(root.Command(s.ctx, "client/billing/1/?connectionState")) != "POLLING" {
			s.check(s.ctx.Err())
		}
		if worker.State() != client.Closed {
			t.Fatalf("the state is %v: %v", worker.State(), worker.Err())
		}
	}
	root.publish("jobs", "1")
	root.publish("jobs", "2")
	other := s.dial(s.proxied(), "other")
	other.subscribe("jobs")
	other.expect("1")
	other.expect("2")
}
