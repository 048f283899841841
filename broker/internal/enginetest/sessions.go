package enginetest

import (
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/broker/internal/login"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Sessions are the parts up to the sessions, with their locks and requests. Nobody needs a password.
type Sessions struct {
	*Parts
	Notices  session.Notices
	Locks    *lock.Service
	Requests *request.Service
	Registry *session.Registry
}

// RunSessions is [Run] for those. Configure may change the registry's settings.
func RunSessions(t *testing.T, storage policy.Storage, test func(*Sessions), configure ...func(*session.Settings)) {
	Run(t, storage, func(p *Parts) {
		settings := session.Settings{
			Node: Node, Storage: storage, Reader: p.Reader, MaxSessions: plenty, MaxWaitingCalls: plenty,
		}
		for _, change := range configure {
			change(&settings)
		}
		all := newSessions(p, settings)
		p.Cleanup(func() {
			p.Work.Stop()
			all.Registry.Stop((*callback.Queue).StopNow)
		})
		test(all)
	})
}

func newSessions(p *Parts, settings session.Settings) *Sessions {
	all := &Sessions{Parts: p, Notices: session.Notices{Clock: p.Clock, Sender: event.OwnName(Node)}}
	all.Locks = lock.NewService(lock.ServiceConfig{
		PerSession: plenty, Store: p.Store, Storage: p.Storage, Notices: all.Notices,
	})
	all.Requests = request.NewService(request.Config{
		MaxHandlers: plenty, MaxResultBytes: plenty, MaxWaitingCalls: plenty,
		Clock: p.Clock, Store: p.Store, Work: p.Work, Guard: p.Guard, Notices: all.Notices,
	})
	users := Must(auth.New(auth.Config{}, p.Log))
	all.Registry = session.NewRegistry(session.Config{
		Settings: settings, Log: p.Log, Clock: p.Clock, Store: p.Store, Work: p.Work, Guard: p.Guard, Events: p.Events,
		Chain: login.NewChain(users, all.Requests.Authenticators, p.Log), Notices: all.Notices,
		Topics: p.Topics, Queues: p.Queues, Mailboxes: p.Mailboxes, Dead: p.Dead, Locks: all.Locks, Requests: all.Requests,
		NewHandle: func(*session.Session) any { return nil },
		Ended:     func(*session.Session) {},
	})
	return all
}

// Login returns that of a local user whose updates stay in the queue. The elements are further ones of its ConnectQos.
func (all *Sessions) Login(name, elements string) session.Login {
	settings := Must(all.Reader.Connect("<qos>" + elements + "<callback dispatcherActive='false'/></qos>"))
	settings.Credentials = &qos.Credentials{User: name}
	return session.Login{QoS: settings, Node: Node}
}

// LogIn runs a login as an operation.
func (all *Sessions) LogIn(l session.Login) (session.LoggedIn, error) {
	return work.Result(all.Work, func(w *work.Unit) (session.LoggedIn, error) {
		return all.Registry.LogIn(all.Context(), w, l)
	})
}

// Connection is a lasting connection, which notes why it has lost its session.
type Connection struct{ Cause error }

// Release implements [session.Connection].
func (c *Connection) Release(_ *session.Session, cause error) { c.Cause = cause }
