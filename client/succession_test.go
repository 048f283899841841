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

// held has a client reconnect only when the channel is closed.
func held(until <-chan struct{}) client.Option {
	return client.Reconnect(func(int) (time.Duration, bool) {
		<-until
		return time.Millisecond, true
	})
}

func (p *peer) loses(lock *client.Lock) {
	p.scene.Helper()
	if receive(p.scene, p.Done()); !errors.Is(p.Err(), qos.ErrSessionLost) {
		p.scene.Fatalf("the session has ended with %v", p.Err())
	}
	receive(p.scene, lock.Done())
}

func TestALostSessionDoesNotGoOnAsAnAnonymousOne(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		back := make(chan struct{})
		ida := s.dial("ida", client.Durable(1), held(back))
		lock := must(ida.Lock(s.ctx, "l", qos.SessionScope))
		s.proxy.Route("")
		must(s.direct("root").CloseSessions(s.ctx, `$Principal is "ida"`))
		s.restart(func(c *broker.Config) { c.Auth.AnonymousRoles = []string{"guest"} })
		close(back)
		ida.loses(lock)
	})
}

func TestAReplacedClientDoesNotTakeItsSessionBack(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		back := make(chan struct{})
		old := s.dial("ida", client.Durable(1), held(back))
		lock := must(old.Lock(s.ctx, "l", qos.SessionScope))
		s.proxy.Route("")
		next := s.direct("ida", client.Durable(1))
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
		bob, ida := s.direct("bob"), s.dial("ida", client.Durable(1))
		lock := must(bob.Lock(s.ctx, "l", qos.SessionScope))
		failed := make(chan error, 1)
		go func() { _, err := ida.Lock(s.ctx, "l", qos.SessionScope); failed <- err }()
		root, _, err := s.server.broker.Connect(s.ctx, broker.Login{QoS: func() qos.Connect {
			login := qos.NewConnect()
			login.Credentials = &qos.Credentials{User: "root"}
			return login
		}()})
		s.check(err)
		for tick := time.Tick(time.Millisecond); must(root.Locks())[0].Waiting == 0; {
			receive(s, tick)
		}
		if ida.Leave(); !errors.Is(receive(s, failed), client.ErrClosed) {
			s.Fatal("the wait has not ended with ErrClosed")
		}
		s.check(lock.Unlock(s.ctx))
		must(bob.TryLock(s.ctx, "l", qos.SessionScope))
	})
}

func TestARequestThatAnEarlierRunLeftUnansweredFails(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		clerk, ida := s.dial("clerk", client.Durable(1)), s.direct("ida")
		begun, outcome := make(chan struct{}), make(chan error, 1)
		s.check(clerk.Handle(s.ctx, "p", func(ctx context.Context, _ client.Request) ([]byte, error) {
			close(begun)
			<-ctx.Done()
			return nil, ctx.Err()
		}))
		go func() { _, err := ida.Request(s.ctx, "p", nil); outcome <- err }()
		receive(s, begun)
		clerk.Leave()
		s.dial("clerk", client.Durable(1))
		if err := receive(s, outcome); !errors.Is(err, qos.ErrResponderGone) {
			s.Fatal(err)
		}
	})
}

func TestANewSubscriptionGetsNothingOfAnEndedOne(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida, bob := s.dial("ida"), s.direct("bob")
		busy, free := make(chan bool, 3), make(chan bool)
		sub := must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) { busy <- true; <-free }))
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
		ida, bob := s.dial("ida", client.Durable(1)), s.direct("bob")
		busy := make(chan bool, 2)
		ida.subscribe("kept")
		sub := must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) { busy <- true; <-ida.Done() }))
		bob.publish("t", "out")
		receive(s, busy)
		bob.publish("t", "waiting")
		s.check(sub.Unsubscribe(s.ctx))
		ida.Leave()
		next := s.dial("ida", client.Durable(1))
		next.subscribe("kept")
		bob.publish("kept", "x")
		next.expect("x")
	})
}

func TestAJobOfAnEndedSubscriptionGoesToTheNextTaker(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida, bob := s.dial("ida"), s.direct("bob")
		bob.publish("jobs", "", func(u *qos.Unit) {
			u.QoS.Administrative, u.QoS.Topic = true, new(qos.NewTopic())
			u.QoS.Topic.WorkQueue = true
		})
		busy, free := make(chan bool, 2), make(chan bool)
		must(ida.Subscribe(s.ctx, client.Topic("t"), func(client.Message) { busy <- true; <-free }))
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
