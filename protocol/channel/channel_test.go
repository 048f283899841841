package channel_test

import (
	"testing"
	"time"
)

func TestAConnectionClosesAfterItsLogout(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", "")
		s.expectSessions(1, 0)
		ida.send("logout")
		ida.expect("ok logout", "EOF")
		s.expectSessions(0, 0)
	})
}

func TestAConnectionStaysOpenForItsOtherSession(t *testing.T) {
	withServer(t, func(s *server) {
		both := s.login("ida", "")
		both.send(loginOf("joe", ""))
		both.expect("hello")
		both.call("logout")
		s.pass(time.Minute)
		both.expect()
		s.expectSessions(1, 0)
	})
}

func TestASessionWithoutRecoveryEndsWithItsConnection(t *testing.T) {
	withServer(t, func(s *server) {
		s.login("ida", withTunnel).hangUp()
		s.expectSessions(0, 0)
	})
}

func TestStoredPublishesAreAnsweredBeforeTheLogout(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", "")
		ida.send("store a\nstore b\nlogout")
		ida.expect("ok store", "ok store", "ok logout", "EOF")
	})
}

func TestACallThatWaitsHoldsUpNoLaterOne(t *testing.T) {
	withServer(t, func(s *server) {
		holder := s.login("holder", "")
		holder.call("lock")
		ida := s.login("ida", "")
		ida.send("lock")
		ida.call("publish a")
		holder.hangUp()
		ida.expect("ok lock")
	})
}

func TestAPanicEndsOnlyItsChannel(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", withRecovery)
		joe := s.login("joe", "")
		ida.send("dance")
		ida.expect("EOF")
		joe.call("publish a")
		s.expectSessions(1, 0)
	})
}

func TestAHubThatHasShutDownTakesNoConnection(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", "")
		s.hub.Shutdown(s.t.Context())
		ida.expect("EOF")
		s.dial().expect("EOF")
	})
}

func TestATunnelHasOneOpenUpdateAtATime(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", withTunnel)
		ida.call("subscribe")
		joe := s.login("joe", "")
		joe.call("publish a")
		joe.call("publish b")
		ida.expect("update 1 a")
		ida.send("taken 7")
		ida.expect()
		ida.send("taken 1")
		ida.expect("update 2 b")
	})
}

func TestATunnelCutsOnewayUpdatesIntoBursts(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", "<callback oneway='true'><burstMode maxEntries='2' collectTime='100'/></callback>")
		ida.call("subscribe")
		joe := s.login("joe", "")
		for _, content := range []string{"a", "b", "c"} {
			joe.call("publish " + content)
		}
		s.pass(time.Second)
		ida.expect("update 0 a b", "update 0 c")
	})
}

// withPings has a ping after each 10 s of silence, and a minute for its answer.
const withPings = "<callback type='SOCKET' pingInterval='10000'/>"

func TestAnUnansweredPingEndsTheSessionAndThenTheConnection(t *testing.T) {
	withServer(t, func(s *server) {
		ida := s.login("ida", withPings)
		s.pass(10 * time.Second)
		ida.expect("ping 1")
		s.pass(time.Minute)
		s.expectSessions(0, 0)
		ida.expect()
		s.pass(time.Second)
		ida.expect("EOF")
	})
}

func TestWhatTheOldConnectionOfASessionReportsLateIsIgnored(t *testing.T) {
	withServer(t, func(s *server) {
		old := s.login("ida/1", withTunnel)
		old.call("subscribe")
		joe := s.login("joe", "")
		joe.call("publish a")
		joe.call("publish b")
		old.expect("update 1 a")

		fresh := s.dial()
		fresh.send(loginOf("ida/1", withTunnel))
		fresh.expect("hello", "update 1 a")
		old.send("taken 1")
		old.hangUp()
		fresh.expect()
		s.expectSessions(2, 0)
		fresh.send("taken 1")
		fresh.expect("update 2 b")
	})
}
