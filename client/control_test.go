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
		const ida = `$Principal is "ida"`
		const key = "a<&b"
		root := s.dial(s.proxied(), "root")
		events := make(chan client.SessionEvent, 10)
		updates := make(chan client.Message, 1)
		must(root.WatchSessions(s.ctx, func(e client.SessionEvent) { events <- e }))
		takeUpdates := client.OnMessage(func(m client.Message) { updates <- m })
		other := s.dial(s.proxied(), "ida", client.Propose(qos.ClientType, "C"), takeUpdates)
		must(root.SetProperties(s.ctx, ida, client.Properties{key: "<1>"}))
		own := must(other.Properties(s.ctx))
		transport := map[string]string{"socket": "TCP", "http": "HTTP_LONG_POLL"}[s.scheme]
		if own[qos.Transport] != transport || own[qos.ClientType] != "C" || own[qos.ClientIP] != "127.0.0.1" {
			s.Errorf("the properties are %v", own)
		}
		if found := must(root.Sessions(s.ctx, key+" is "+qos.Quote("<1>"))); len(found) != 1 {
			s.Errorf("the new property selects %v", found)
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

func answerNothing(context.Context, client.Request) ([]byte, error) { return nil, nil }

func TestRequestsAndResponses(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida", client.OnRequest("ping", answerNothing))
		s.dial(s.proxied(), "joe")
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
		_, err := ida.Request(brief, "echo/slowly", nil)
		if !errors.Is(err, qos.ErrResponseTimeout) && !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("a slow handler gives %v", err)
		}
		if _, err := ida.Request(s.ctx, "echo/never", nil); !errors.Is(err, qos.ErrRequestFailed) {
			s.Errorf("a failing handler gives %v", err)
		}
		s.check(ida.Unhandle(s.ctx, "echo"))
		if _, err := ida.Request(s.ctx, "echo", nil); !errors.Is(err, qos.ErrNoHandler) {
			s.Errorf("no handler gives %v", err)
		}
		r := must(ida.RequestSessions(s.ctx, "all", "ping", nil))
		if len(r) != 2 || r[0].Err != nil || !errors.Is(r[1].Err, qos.ErrRequestFailed) {
			s.Errorf("the responses are %v", r)
		}
	})
}

func TestAnAuthenticatorIsAPlainFunc(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.check(s.dial(s.proxied(), "root").Authenticate(s.ctx, func(_ context.Context, a qos.Applicant) qos.Decision {
			if a.Principal != "ida" {
				return qos.Decision{Verdict: qos.Deny}
			}
			return qos.Decision{Verdict: qos.Allow, Roles: []string{"clerk"}, Properties: a.Proposed}
		}))
		ida := s.dial(s.proxied(), "ida", client.Propose("Team", "red"))
		own := must(ida.Properties(s.ctx))
		if own[qos.Roles] != `"clerk"` || own["Team"] != "red" {
			s.Errorf("the properties are %v", own)
		}
		_, err := client.Dial(s.ctx, s.server.url(s.scheme), client.User("joe", ""))
		if !errors.Is(err, qos.ErrAccessDenied) {
			s.Errorf("a denied login gives %v", err)
		}
	})
}

func TestACancelledWaitNeverLeavesTheLockWithTheSession(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida")
		joe := s.dial(s.direct(), "joe")
		last := int64(0)
		for range 50 {
			held := must(joe.Lock(s.ctx, "l", qos.SessionScope))
			if _, err := ida.TryLock(s.ctx, "l", qos.SessionScope); !errors.Is(err, client.ErrLocked) {
				s.Fatalf("a try gives %v", err)
			}
			if held.Sequence <= last {
				s.Fatalf("the sequence %d follows %d", held.Sequence, last)
			}
			last = held.Sequence
			ctx, cancel := context.WithCancel(s.ctx)
			go func() {
				_ = held.Unlock(s.ctx)
				cancel()
			}()
			if lock, err := ida.Lock(ctx, "l", qos.SessionScope); err == nil {
				s.check(lock.Unlock(s.ctx))
			}
			<-ctx.Done()
		}
	})
}

func TestAnOutageTakesOnlyTheLocksOfTheConnection(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida")
		joe := s.dial(s.direct(), "joe")
		kept := must(ida.Lock(s.ctx, "kept", qos.SessionScope))
		lost := must(ida.Lock(s.ctx, "lost", qos.ConnectionScope))
		s.proxy.Route("")
		receive(s, lost.Done())
		s.proxy.Route(s.server.addresses[s.scheme])
		must(joe.Lock(s.ctx, "lost", qos.SessionScope))
		if err := lost.Unlock(s.ctx); !errors.Is(err, client.ErrLockLost) {
			s.Errorf("unlocking the lost one gives %v", err)
		}
		if again := must(ida.Lock(s.ctx, "kept", qos.SessionScope)); again != kept {
			s.Error("the other lock is not kept")
		}
	})
}

func TestATryDoesNotQueueBehindAWait(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		ida := s.dial(s.proxied(), "ida")
		joe := s.dial(s.direct(), "joe")
		held := must(joe.Lock(s.ctx, "l", qos.SessionScope))
		got := make(chan error, 1)
		go func() {
			_, err := ida.Lock(s.ctx, "l", qos.SessionScope)
			got <- err
		}()
		for s.server.broker.Figures().WaitingCalls == 0 {
			must(joe.Properties(s.ctx))
		}
		if _, err := ida.TryLock(s.ctx, "l", qos.SessionScope); !errors.Is(err, client.ErrLocked) {
			s.Errorf("the try gives %v", err)
		}
		s.check(held.Unlock(s.ctx))
		s.check(receive(s, got))
	})
}

func TestAResponseOutlastsAnOutage(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		attempts := make(chan int, 1000)
		begun := make(chan bool, 9)
		cut := make(chan bool)
		letters := make(chan client.Message, 9)
		countAttempts := client.Reconnect(func(attempt int) (time.Duration, bool) {
			attempts <- attempt
			return 10 * time.Millisecond, true
		})
		ida := s.dial(s.proxied(), "ida", client.OnMessage(func(m client.Message) { letters <- m }), countAttempts)
		s.check(ida.Handle(s.ctx, "ask", func(context.Context, client.Request) ([]byte, error) {
			begun <- true
			<-cut
			return []byte("here"), nil
		}))
		bob := s.dial(s.direct(), "bob")
		outcome := make(chan string, 1)
		go func() {
			response, err := bob.Request(s.ctx, "ask", nil)
			outcome <- fmt.Sprint(string(response), err)
		}()
		receive(s, begun)
		bob.publish("letter", "the request is acknowledged", client.To(qos.Destination{Name: ida.Name()}))
		receive(s, letters)
		s.proxy.Route("")
		close(cut)
		for receive(s, attempts) < 5 {
			s.Log("the response meets no connection")
		}
		s.proxy.Route(s.server.addresses[s.scheme])
		if got := receive(s, outcome); got != "here<nil>" {
			s.Error(got)
		}
	})
}
