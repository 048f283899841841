package client_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

func TestAControlSessionManagesAnother(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		const ida, key = `$Principal is "ida"`, "a<&b"
		root, events, updates := s.dial("root"), make(chan client.SessionEvent, 10), make(chan client.Message, 1)
		must(root.WatchSessions(s.ctx, func(e client.SessionEvent) { events <- e }))
		other := s.dial("ida", client.Propose(qos.ClientType, "C"), client.OnMessage(func(m client.Message) { updates <- m }))
		must(root.SetProperties(s.ctx, ida, client.Properties{key: "<1>"}))
		own := must(other.Properties(s.ctx))
		if transport := map[string]string{"socket": "TCP", "http": "HTTP_LONG_POLL"}[s.scheme]; own[qos.Transport] != transport ||
			own[qos.ClientType] != "C" || own[qos.ClientIP] != "127.0.0.1" || len(must(root.Sessions(s.ctx, key+" is "+qos.Quote("<1>")))) != 1 {
			s.Errorf("the properties are %v", own)
		}
		must(root.SubscribeSessions(s.ctx, ida, client.Topic("t")))
		root.publish("t", "for you")
		receive(s, updates)
		must(root.UnsubscribeSessions(s.ctx, ida, client.Topic("t")))
		must(other.ChangePrincipal(s.ctx, "joe", ""))
		must(root.CloseSessions(s.ctx, "has "+key))
		for _, want := range []string{"opened root", "opened ida", "updated ida", "updated joe", "closed joekilled"} {
			if e := receive(s, events); e.Event+" "+e.Properties[qos.Principal]+e.Reason != want {
				s.Errorf("got %v, want %s", e, want)
			}
		}
		if _, err := root.Sessions(s.ctx, "a b"); !errors.Is(err, qos.ErrIllegalArgument) {
			s.Errorf("a bad filter gives %v", err)
		}
	})
}

func TestRequestsAndResponses(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial("ida", client.OnRequest("ping", func(context.Context, client.Request) ([]byte, error) { return nil, nil }))
		s.dial("joe")
		s.check(ida.Handle(s.ctx, "echo", func(ctx context.Context, r client.Request) ([]byte, error) {
			switch r.Path {
			case "echo/slowly":
				<-ida.Done()
			case "echo/twice": // while the first call waits on the same connection
				return ida.Request(ctx, "echo", append(r.Content, r.Content...))
			case "echo/never":
				return nil, errors.New("no")
			}
			return append(r.Content, r.Properties[qos.Principal]...), nil
		}))
		if got := must(ida.Request(s.ctx, "echo/twice", []byte{0, 255})); string(got) != "\x00\xff\x00\xffida" {
			s.Errorf("got %q", got)
		}
		brief, cancel := context.WithTimeout(s.ctx, 50*time.Millisecond)
		defer cancel()
		if _, err := ida.Request(brief, "echo/slowly", nil); !errors.Is(err, qos.ErrResponseTimeout) && !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("a slow handler gives %v", err)
		}
		if _, err := ida.Request(s.ctx, "echo/never", nil); !errors.Is(err, qos.ErrRequestFailed) {
			s.Errorf("a failing handler gives %v", err)
		}
		s.check(ida.Unhandle(s.ctx, "echo"))
		if _, err := ida.Request(s.ctx, "echo", nil); !errors.Is(err, qos.ErrNoHandler) {
			s.Errorf("no handler gives %v", err)
		}
		if r := must(ida.RequestSessions(s.ctx, "all", "ping", nil)); len(r) != 2 || r[0].Err != nil || !errors.Is(r[1].Err, qos.ErrRequestFailed) {
			s.Errorf("the responses are %v", r)
		}
	})
}

func TestAnAuthenticatorIsAPlainFunc(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.check(s.dial("root").Authenticate(s.ctx, func(_ context.Context, a qos.Applicant) qos.Decision {
			if a.Principal != "ida" {
				return qos.Decision{Verdict: qos.Deny}
			}
			return qos.Decision{Verdict: qos.Allow, Roles: []string{"clerk"}, Properties: a.Proposed}
		}))
		if own := must(s.dial("ida", client.Propose("Team", "red")).Properties(s.ctx)); own[qos.Roles] != `"clerk"` || own["Team"] != "red" {
			s.Errorf("the properties are %v", own)
		}
		if _, err := client.Dial(s.ctx, s.server.url(s.scheme), client.User("joe", "")); !errors.Is(err, qos.ErrAccessDenied) {
			s.Errorf("a denied login gives %v", err)
		}
	})
}

func TestACancelledWaitNeverLeavesTheLockWithTheSession(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida, joe := s.dial("ida"), s.direct("joe")
		last := int64(0)
		for range 50 {
			held := must(joe.Lock(s.ctx, "l", qos.SessionScope))
			if _, err := ida.TryLock(s.ctx, "l", qos.SessionScope); !errors.Is(err, client.ErrLocked) || held.Sequence <= last {
				s.Fatalf("the sequence %d follows %d, and a try gives %v", held.Sequence, last, err)
			}
			last = held.Sequence
			ctx, cancel := context.WithCancel(s.ctx)
			go func() { _ = held.Unlock(s.ctx); cancel() }()
			if lock, err := ida.Lock(ctx, "l", qos.SessionScope); err == nil {
				s.check(lock.Unlock(s.ctx))
			}
			<-ctx.Done()
		}
	})
}

func TestAnOutageTakesOnlyTheLocksOfTheConnection(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida, joe := s.dial("ida"), s.direct("joe")
		kept, lost := must(ida.Lock(s.ctx, "kept", qos.SessionScope)), must(ida.Lock(s.ctx, "lost", qos.ConnectionScope))
		s.proxy.Route("")
		receive(s, lost.Done())
		s.proxy.Route(s.server.addresses[s.scheme])
		must(joe.Lock(s.ctx, "lost", qos.SessionScope))
		if err := lost.Unlock(s.ctx); !errors.Is(err, client.ErrLockLost) || must(ida.Lock(s.ctx, "kept", qos.SessionScope)) != kept {
			s.Errorf("unlocking the lost one gives %v, or the other is not kept", err)
		}
	})
}

func TestATryDoesNotQueueBehindAWait(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida, joe := s.dial("ida"), s.direct("joe")
		held, got := must(joe.Lock(s.ctx, "l", qos.SessionScope)), make(chan error, 1)
		go func() { _, err := ida.Lock(s.ctx, "l", qos.SessionScope); got <- err }()
		for s.server.broker.Figures().WaitingCalls == 0 {
			must(joe.Properties(s.ctx))
		}
		if _, err := ida.TryLock(s.ctx, "l", qos.SessionScope); !errors.Is(err, client.ErrLocked) {
			s.Errorf("the try gives %v", err)
		}
		s.check(errors.Join(held.Unlock(s.ctx), receive(s, got)))
	})
}

func TestAResponseOutlastsAnOutage(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		attempts, begun, cut, letters := make(chan int, 1000), make(chan bool, 9), make(chan bool), make(chan client.Message, 9)
		ida := s.dial("ida", client.OnMessage(func(m client.Message) { letters <- m }), client.Reconnect(func(attempt int) (time.Duration, bool) {
			attempts <- attempt
			return 10 * time.Millisecond, true
		}))
		s.check(ida.Handle(s.ctx, "ask", func(context.Context, client.Request) ([]byte, error) {
			begun <- true
			<-cut
			return []byte("here"), nil
		}))
		bob, outcome := s.direct("bob"), make(chan string, 1)
		go func() {
			response, err := bob.Request(s.ctx, "ask", nil)
			outcome <- fmt.Sprint(string(response), err)
		}()
		receive(s, begun)
		bob.publish("letter", "the request is acknowledged", client.To(qos.Destination{Name: ida.Name()}))
		receive(s, letters)
		s.proxy.Route("")
		for close(cut); receive(s, attempts) < 5; {
			s.Log("the response meets no connection")
		}
		s.proxy.Route(s.server.addresses[s.scheme])
		if got := receive(s, outcome); got != "here<nil>" {
			s.Error(got)
		}
	})
}
