package session_test

import (
	"fmt"
	"maps"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

func logIn(all *enginetest.Sessions, name, elements string) session.LoggedIn {
	all.Helper()
	done, err := all.LogIn(all.Login(name, elements))
	all.Check(err)
	return done
}

func TestALiveSessionIsResumedByItsSecretOrItsName(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		first := logIn(all, "ida/1", "")
		all.Equal(first.IsResumed, false)
		for _, again := range []session.LoggedIn{
			logIn(all, "ida/1", ""),
			logIn(all, "other", "<session sessionId='"+first.Settings.Secret+"'/>"),
		} {
			all.Equal(again.Session, first.Session)
			all.Equal(again.IsResumed, true)
		}
		all.Equal(logIn(all, "ida", "").Session.Name().ID, int64(-1))
		all.Equal(logIn(all, "kim", "").Session.Name().ID, int64(-2))
	})
}

func TestALateReportOfAnOldConnectionHarmsNoNewOne(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		var old, fresh enginetest.Connection
		l := all.Login("ida/1", "")
		l.Connection = &old
		s := enginetest.Must(all.LogIn(l)).Session
		l.Connection = &fresh
		enginetest.Must(all.LogIn(l))
		all.Refused(qos.ErrSessionLost, old.Cause)

		s.Dropped(&old)
		all.Equal(s.IsAway(), false)
		s.Dropped(&fresh)
		all.Equal(s.IsAway(), true)
	})
}

func TestEachWayToEndIsCountedOnce(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		logIn(all, "idle", "<session timeout='1000'/>")
		logIn(all, "old", "<session absoluteTimeout='1000'/>")
		logIn(all, "cleared", "")
		logIn(all, "cleared", "<session clearSessions='true'/>")
		killed := logIn(all, "killed", "")
		all.Work.Run(func(w *work.Unit) {
			all.Equal(killed.Session.Kill(w), true)
			all.Equal(killed.Session.Kill(w), false)
			all.Equal(killed.Session.LogOut(w, qos.Disconnect{}), session.ErrUnknown)
		})
		enginetest.Advance(time.Minute)

		logouts := all.Registry.Figures().Logouts
		maps.DeleteFunc(logouts, func(_ string, count int64) bool { return count == 0 })
		all.Equal(fmt.Sprint(logouts), "map[absoluteTimeout:1 cleared:1 killed:1 timeout:1]")
		all.Equal(strings.Join(all.Registry.Logins(), " "), "cleared")
		_, err := all.Registry.BySecret(killed.Settings.Secret)
		all.Equal(err, session.ErrUnknown)
	})
}

func TestThePolicySaysWhichLoginsWaitForTheStore(t *testing.T) {
	for _, c := range []struct {
		storage  policy.Storage
		elements string
		isStored bool
	}{
		{policy.Local, "", false},
		{policy.Local, "<persistent/>", true},
		{policy.Replicated, "", true},
	} {
		enginetest.RunSessions(t, c.storage, func(all *enginetest.Sessions) {
			all.Work.Run(func(w *work.Unit) {
				done := enginetest.Must(all.Registry.LogIn(all.Context(), w, all.Login("ida/1", c.elements)))
				all.Equal(done.Session.IsStored(), c.isStored)
				all.Equal(w.NeedsCommit(), c.isStored)
			})
		})
	}
}

func TestAFullBrokerEvictsTheIdlestSession(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		busy := logIn(all, "busy", "").Session
		logIn(all, "idle", "")
		enginetest.Advance(time.Minute)
		all.Check(busy.Begin())
		logIn(all, "new", "")
		all.Equal(strings.Join(all.Registry.Logins(), " "), "busy new")
	}, func(settings *session.Settings) {
		settings.MaxSessions = 2
		settings.EvictsWhenFull = true
	})
}

// Logins and point-to-point messages take different locks.
func TestASenderIsNeverRefusedWhileAUserReplacesItsSession(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		const rounds = 300
		replacing := all.Login("ida", "<session clearSessions='true'/>")
		enginetest.Must(all.LogIn(replacing))
		var logins sync.WaitGroup
		logins.Go(func() {
			for range rounds {
				enginetest.Must(all.LogIn(replacing))
			}
		})
		var refusal error
		for i := 0; refusal == nil && i < 10*rounds; i++ {
			refusal = all.Send("x", "<destination>ida</destination>")
		}
		logins.Wait()
		all.Check(refusal)
	})
}

func TestNoMessageOvertakesThoseThatWaitedForALogin(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		for range 300 {
			all.Check(all.Send("first", "<destination forceQueuing='true'>ida</destination>"))
			var sending sync.WaitGroup
			sending.Go(func() {
				for all.Send("second", "<destination>ida/1</destination>") != nil {
					runtime.Gosched() // until she is there
				}
			})
			s := logIn(all, "ida/1", "").Session
			sending.Wait()
			all.Equal(enginetest.Take(s.Queue()), "first second")
			all.Check(all.Work.Do(func(w *work.Unit) error { return s.LogOut(w, qos.Disconnect{}) }))
		}
	})
}

// interruption is a connection that does something in the middle of its session's end.
type interruption struct{ run func() }

func (i *interruption) Release(*session.Session, error) { i.run() }

// logOutInterrupted logs a user in twice, and out with clearSessions.
func logOutInterrupted(all *enginetest.Sessions, interrupt func()) {
	l := all.Login("ida/1", "<persistent/>")
	l.Connection = &interruption{interrupt}
	s := enginetest.Must(all.LogIn(l)).Session
	logIn(all, "ida/2", "<persistent/>")
	all.Check(all.Work.Do(func(w *work.Unit) error { return s.LogOut(w, qos.Disconnect{ClearSessions: true}) }))
}

func TestALogoutDeletesNoMessageThatIsSentWhileItRuns(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		logOutInterrupted(all, func() {
			all.Check(all.Send("later", "<destination forceQueuing='true'>ida</destination>"))
		})
		all.Equal(enginetest.Take(logIn(all, "ida", "").Session.Queue()), "later")
	})
}

func TestALogoutThatHasBegunIsFinishedThoughTheBrokerStops(t *testing.T) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		logOutInterrupted(all, func() { all.Work.Stop() })
		all.Equal(all.Registry.Len(), 0)
	})
}
