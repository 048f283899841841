package channel_test

import (
	"testing"
	"time"
)

// subscriber logs in with recovery. The broker has got 10 bytes of its stream.
func (s *server) subscriber(callback string) *client {
	s.t.Helper()
	c := s.login("ida", callback+withRecovery)
	c.call("subscribe")
	return c
}

func TestAResumeBringsWhatWasMissedAndKeepsTheOpenCall(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.subscriber(withTunnel)
		ida.hangUp()
		s.expectSessions(0, 1)
		joe := s.login("joe", "")
		joe.call("publish a")
		joe.call("publish b")

		back := s.dial()
		back.send(ida.resumption())
		back.expect("hello 10 "+ida.secret, "update 1 a")
		back.send("taken 1")
		back.expect("update 2 b")
		s.pass(time.Hour)
		s.expectSessions(2, 0)
	})
}

func TestAResumeRepeatsWhatWasSentButHasNotArrived(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.subscriber(withTunnel)
		ida.hangUp()
		ida.received.Store(0)
		back := s.dial()
		back.send(ida.resumption())
		back.expect("hello 10 .*", "ok subscribe")
	})
}

func TestAResumeTakesOverFromAConnectionThatIsStillOpen(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.subscriber(withTunnel)
		back := s.dial()
		back.send(ida.resumption())
		back.expect("hello 10 .*")
		ida.expect("EOF")

		// The old handler has reported its connection's end by now, which must not start the wait for a resume.
		s.pass(time.Hour)
		s.expectSessions(1, 0)
		s.login("joe", "").call("publish a")
		back.expect("update 1 a")
	})
}

func TestATakeOverWaitsForTheMessageThatIsBeingServed(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.subscriber(withTunnel)
		ida.send("stall")
		back := s.dial()
		back.send(ida.resumption())
		if line := <-ida.lines; line != "EOF" {
			s.t.Errorf("the old connection has got %q", line)
		}
		close(s.unstall)
		back.expect("hello 16 .*", "ok stall")
	})
}

func TestASilentClientWithRecoveryGetsAnotherConnectionToAnswerOn(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.subscriber(withPings)
		s.pass(10*time.Second + time.Minute)
		ida.expect("ping 1", "EOF")

		back := s.dial()
		back.send(ida.resumption())
		back.expect("hello 10 .*")
		s.pass(time.Minute)
		back.expect("closed .*")
		s.expectSessions(0, 0)
	})
}

func TestAResumeThatCannotBeLosslessIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		before  func(*server, *client)
		refusal string
	}{
		"after the timeout": {
			before: func(s *server, ida *client) {
				ida.hangUp()
				s.pass(time.Minute + time.Second)
			},
			refusal: "away for longer than its reconnection timeout of 1m0s",
		},
		"after leaving": {
			before:  func(_ *server, ida *client) { ida.send("leave") },
			refusal: "the session has ended",
		},
		"after breaking the protocol": {
			before:  func(_ *server, ida *client) { ida.send("garbage") },
			refusal: "the protocol is broken: garbage",
		},
		"from before an acknowledged position": {
			before: func(_ *server, ida *client) {
				ida.send("ack 13")
				ida.expect("ack 17")
				ida.received.Store(12)
			},
			refusal: "cannot resume without loss",
		},
	} {
		t.Run(name, func(t *testing.T) {
			withServer(t, func(s *server) {
				ida := s.subscriber(withTunnel)
				c.before(s, ida)
				s.pass(time.Millisecond)
				back := s.dial()
				back.send(ida.resumption())
				back.expect("failed .*" + c.refusal + ".*")
				s.expectSessions(0, 0)
			})
		})
	}
}

func TestAStreamOfAnotherBrokerIsUnknown(t *testing.T) {
	withServer(t, func(s *server) {
		c := s.dial()
		c.secret = "ELSEWHERE"
		c.send(c.resumption())
		c.expect("failed .*accessDenied.*does not know the connection")
	})
}

func TestALoginThatIsAbandonedLeavesNoSessionWaiting(t *testing.T) {
	withServer(t, func(s *server) {
		s.login("ida", withTunnel+withRecovery).hangUp()
		s.expectSessions(0, 0)
	})
}

func TestALoginWithRecoveryHasItsConnectionToItself(t *testing.T) {
	withServer(t, func(s *server) {
		for first, second := range map[string]string{"": withRecovery, withRecovery: ""} {
			c := s.login("ida", first)
			c.send(loginOf("joe", second))
			c.expect("failed .*must be the first message, and the only connect.*")
		}
	})
}
