package client_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// returnInHaste logs billing/1 in with hardly any grace. A letter holds the updates up until it has subscribed.
func (s *scene) returnInHaste() *peer {
	subscribed := make(chan struct{})
	defer close(subscribed)
	hold := client.OnMessage(func(client.Message) { <-subscribed })
	p := s.dial(s.proxied(), "billing", client.Permanent(1), hold, client.ResumeGrace(time.Millisecond))
	p.subscribe("orders")
	return p
}

// leaveOrphan has billing/1 subscribe to a topic with other options, and queues the letter for returnInHaste.
func (s *scene) leaveOrphan(oid string) (shop *peer) {
	shop = s.leaveOrders()
	changed := s.dial(s.proxied(), "billing", client.Permanent(1), client.OnMessage(func(client.Message) {}))
	changed.subscribe(oid, client.History(0))
	s.check(changed.Close(s.ctx))
	to := client.To(qos.Destination{Name: qos.SessionName{Login: "billing", ID: 1}})
	shop.publish("letter", "wait", to, client.Persistent())
	return shop
}

func TestAStraySubscriptionEndsAndLosesNothing(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		shop := s.leaveOrphan("orders")
		shop.publish("orders", "1", client.Persistent())
		shop.publish("orders", "2", client.Persistent())
		owner := s.returnInHaste()
		owner.expect("1")
		owner.expect("2")
		shop.publish("orders", "3", client.Persistent())
		owner.expect("3")
		if count := must(shop.Command(s.ctx, "?numSubscriptions")); count != "1" {
			s.Fatalf("there are %s subscriptions", count)
		}
	})
}

func TestAnOrphanWithoutAReplacementIsNamedAndCanBeEnded(t *testing.T) {
	s := newScene(t, "socket")
	shop := s.leaveOrphan("news")
	shop.publish("news", "kept", client.Persistent())
	failure := s.returnInHaste().reaches(client.Failed)
	named := regexp.MustCompile(`"(__subId:[^"]+)".*EndSubscription`).FindStringSubmatch(failure.Error())
	if named == nil {
		t.Fatalf("the error is %v", failure)
	}

	rest := make(chan client.Message, 1)
	takeRest := client.OnResumed(func(m client.Message) { rest <- m })
	owner := s.dial(s.proxied(), "billing", client.Permanent(1), takeRest, client.OnMessage(func(client.Message) {}))
	s.check(owner.EndSubscription(s.ctx, named[1]))
	if m := receive(s, rest); string(m.Content) != "kept" {
		t.Fatalf("got %q", m.Content)
	}
	s.expectOfBilling("subscribedTopics", "orders")
}
