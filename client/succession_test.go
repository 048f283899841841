package client_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// reconnectAfter has a client reconnect only when the channel is closed.
func reconnectAfter(until <-chan struct{}) client.Option {
	return client.Reconnect(func(int) (time.Duration, bool) {
		<-until
		return time.Millisecond, true
	})
}

func (p *peer) loses(lock *client.Lock) {
	p.scene.Helper()
	receive(p.scene, p.Done())
	if !errors.Is(p.Err(), qos.ErrSessionLost) {
		p.scene.Fatalf("the session has ended with %v", p.Err())
	}
	receive(p.scene, lock.Done())
}

func TestALostSessionDoesNotGoOnAsAnAnonymousOne(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		back := make(chan struct{})
		ida := s.dial(s.proxied(), "ida", client.Durable(1), reconnectAfter(back))
		lock := must(ida.Lock(s.ctx, "l", qos.SessionScope))
		s.proxy.Route("")
		must(s.dial(s.direct(), "root").CloseSessions(s.ctx, `$Principal is "ida"`))
		s.restart(func(c *broker.Config) { c.Auth.AnonymousRoles = []string{"guest"} })
		close(back)
		ida.loses(lock)
	})
}

func TestAReplacedClientDoesNotTakeItsSessionBack(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		back := make(chan struct{})
		old := s.dial(s.proxied(), "ida", client.Durable(1), reconnectAfter(back))
		lock := must(old.Lock(s.ctx, "l", qos.SessionScope))
		s.proxy.Route("")
		next := s.dial(s.direct(), "ida", client.Durable(1))
		s.restart()
		close(back)
		old.loses(lock)
		if next.Err() != nil {
			s.Fatal(next.Err())
		}
	})
}

func TestLeavingEndsTheWaitsForLocks(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		bob := s.dial(s.direct(), "bob")
		ida := s.dial(s.proxied(), "ida", client.Durable(1))
		lock := must(bob.Lock(s.ctx, "l", qos.SessionScope))
		failed := make(chan error, 1)
		go func() {
			_, err := ida.Lock(s.ctx, "l", qos.SessionScope)
			failed <- err
		}()
		login := qos.NewConnect()
		login.Credentials = &qos.Credentials{User: "root"}
		root, _, err := s.server.broker.Connect(s.ctx, broker.Login{QoS: login})
		s.check(err)
		tick := time.Tick(time.Millisecond)
		for must(root.Locks())[0].Waiting == 0 {
			receive(s, tick)
		}
		ida.Leave()
		if err := receive(s, failed); !errors.Is(err, client.ErrClosed) {
			s.Fatalf("the wait has ended with %v", err)
		}
		s.check(lock.Unlock(s.ctx))
		must(bob.TryLock(s.ctx, "l", qos.SessionScope))
	})
}

func TestARequestThatAnEarlierRunLeftUnansweredFails(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		clerk := s.dial(s.proxied(), "clerk", client.Durable(1))
		ida := s.dial(s.direct(), "ida")
		begun := make(chan struct{})
		outcome := make(chan error, 1)
		s.check(clerk.Handle(s.ctx, "p", func(ctx context.Context, _ client.Request) ([]byte, error) {
			close(begun)
			<-ctx.Done()
			return nil, ctx.Err()
		}))
		go func() {
			_, err := ida.Request(s.ctx, "p", nil)
			outcome <- err
		}()
		receive(s, begun)
		clerk.Leave()
		s.dial(s.proxied(), "clerk", client.Durable(1))
		if err := receive(s, outcome); !errors.Is(err, qos.ErrResponderGone) {
			s.Fatal(err)
		}
	})
}

func TestANewSubscriptionGetsNothingOfAnEndedOne(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida")
		bob := s.dial(s.direct(), "bob")
		busy := make(chan bool, 3)
		free := make(chan bool)
		sub := must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) {
			busy <- true
			<-free
		}))
		bob.publish("t", "1")
		receive(s, busy)
		bob.publish("t", "2")
		bob.publish("t", "3")
		s.check(sub.Unsubscribe(s.ctx))
		ida.subscribe("t")
		close(free)
		bob.publish("t", "4")
		ida.expect("3")
		ida.expect("4")
	})
}

func TestAnUpdateOfAnEndedSubscriptionDoesNotHoldUpTheNextRun(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida", client.Durable(1))
		bob := s.dial(s.direct(), "bob")
		busy := make(chan bool, 2)
		ida.subscribe("kept")
		sub := must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) {
			busy <- true
			<-ida.Done()
		}))
		bob.publish("t", "out")
		receive(s, busy)
		bob.publish("t", "waiting")
		s.check(sub.Unsubscribe(s.ctx))
		ida.Leave()
		next := s.dial(s.proxied(), "ida", client.Durable(1))
		next.subscribe("kept")
		bob.publish("kept", "x")
		next.expect("x")
	})
}

func TestAJobOfAnEndedSubscriptionGoesToTheNextTaker(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida")
		bob := s.dial(s.direct(), "bob")
		bob.publish("jobs", "", func(u *qos.Unit) {
			u.QoS.Administrative = true
			u.QoS.Topic = new(qos.NewTopic())
			u.QoS.Topic.WorkQueue = true
		})
		busy := make(chan bool, 2)
		free := make(chan bool)
		must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) {
			busy <- true
			<-free
		}))
		sub := must(ida.Subscribe(s.ctx, client.Topic("jobs"), ida.collect))
		bob.publish("t", "1")
		receive(s, busy)
		bob.publish("t", "2")
		bob.publish("jobs", "job")
		free <- true
		receive(s, busy) // the job is in the same batch, behind this
		s.check(sub.Unsubscribe(s.ctx))
		close(free)
		bob.subscribe("jobs")
		bob.expect("job")
	})
}
