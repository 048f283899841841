package broker_test

import (
	"context"
	"net/netip"
	"path/filepath"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestAReloadAppliesToLiveSessions(t *testing.T) {
	run(t, func(w *world) {
		ida := w.login("ida")
		bob := w.login("bob")
		eve := w.login("eve/1", "<persistent/>")
		root := w.login("root")
		w.refused(qos.ErrNotAuthorized, errorOf(ida.Figures()))
		w.setUsers("ida\nroot")
		w.check(w.Reload(auth.Policy{Roles: map[string][]string{"ida": {"admin"}}}))
		w.equal(must(ida.Figures()).Sessions, int64(3)) // eve's is only suspended
		w.refused(qos.ErrNotAuthorized, errorOf(root.Figures()))
		w.refused(qos.ErrAccessDenied, errorOf(bob.Properties()))
		w.refused(qos.ErrAccessDenied, errorOf(w.Session(eve.answer.Secret)))

		w.setUsers("ida::publsh(")
		w.equal(w.Reload(auth.Policy{}) != nil, true)
		w.check(errorOf(ida.Figures()))
	}, withUsers(t, "ida", "bob", "eve"))
}

func TestOnlyAnAdministratorWhoMayReadAllGetsABackup(t *testing.T) {
	run(t, func(w *world) {
		for _, user := range []string{"ida", "clerk"} {
			w.refused(qos.ErrNotAuthorized, errorOf(w.login(user).BeginBackup(w.Context())))
		}
		first := w.login("root")
		next := w.login("root")
		must(first.BeginBackup(w.Context()))
		w.refused(qos.ErrOverflow, errorOf(next.BeginBackup(w.Context())))
		w.refused(qos.ErrIllegalArgument, errorOf(next.ReadBackup(0)))
		w.check(first.Disconnect(qos.Disconnect{}))
		size := must(next.BeginBackup(w.Context()))
		w.equal(string(must(next.ReadBackup(0))[:6]), "SQLite")
		w.equal(len(must(next.ReadBackup(size))), 0)
		w.equal(len(must(filepath.Glob(w.config.StoreFile+".copy*"))), 0)
	}, withUsers(t, "ida", "clerk::get(tide)"), withAdmin("clerk"))
}

func TestALoginThatAReloadOvertakesGetsTheNewRights(t *testing.T) {
	run(t, func(w *world) {
		// The reload comes when the login looks at its context, which it does once the password is checked.
		ctx := hookedContext{w.Context(), sync.OnceFunc(func() { w.check(w.Reload(auth.Policy{})) })}
		login := broker.Login{QoS: qos.NewConnect()}
		login.QoS.Credentials = &qos.Credentials{User: "root"}
		s, _, err := w.Connect(ctx, login)
		w.check(err)
		w.refused(qos.ErrNotAuthorized, errorOf(s.Figures()))
	}, withUsers(t))
}

// hookedContext calls a function whenever it is onErr for its error.
type hookedContext struct {
	context.Context
	onErr func()
}

func (c hookedContext) Err() error {
	c.onErr()
	return c.Context.Err()
}

func TestASessionOfAPassComesBackLocked(t *testing.T) {
	run(t, func(w *world) {
		login := broker.Login{
			QoS:  qos.NewConnect(),
			Pass: must(w.SignIn(w.Context(), qos.Credentials{User: "root"}, netip.Addr{})),
		}
		login.QoS.Persistent = true
		_, answer, err := w.Connect(w.Context(), login)
		w.check(err)
		w.restart(0)
		w.refused(qos.ErrAccessDenied, errorOf(w.Session(answer.Secret)))
		w.equal(w.Figures().Sessions, int64(1))
	}, withUsers(t))
}
