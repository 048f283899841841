package broker_test

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestAReloadAppliesToLiveSessions(t *testing.T) {
	run(t, func(w *world) {
		ida, bob, eve, root := w.login("ida"), w.login("bob"), w.login("eve/1", "<persistent/>"), w.login("root")
		w.refused(qos.ErrNotAuthorized, second(ida.Figures()))
		w.check(os.WriteFile(w.config.Auth.PasswordFile, []byte("ida\nroot"), 0o600))
		w.check(w.Reload(auth.Policy{Roles: map[string][]string{"ida": {"admin"}}}))
		w.equal(must(ida.Figures()).Sessions, int64(3)) // eve's is only suspended
		w.refused(qos.ErrNotAuthorized, second(root.Figures()))
		w.refused(qos.ErrAccessDenied, second(bob.Properties()))
		w.refused(qos.ErrAccessDenied, second(w.Session(eve.answer.Secret)))

		w.check(os.WriteFile(w.config.Auth.PasswordFile, []byte("ida::publsh("), 0o600))
		w.equal(w.Reload(auth.Policy{}) != nil, true)
		w.check(second(ida.Figures()))
	}, withUsers(t, "ida", "bob", "eve"))
}

func TestOnlyAnAdministratorWhoMayReadAllGetsABackup(t *testing.T) {
	run(t, func(w *world) {
		for _, user := range []string{"ida", "clerk"} {
			w.refused(qos.ErrNotAuthorized, second(w.login(user).BeginBackup(w.Context())))
		}
		first, next := w.login("root"), w.login("root")
		must(first.BeginBackup(w.Context()))
		w.refused(qos.ErrOverflow, second(next.BeginBackup(w.Context())))
		w.refused(qos.ErrIllegalArgument, second(next.ReadBackup(0)))
		w.check(first.Disconnect(qos.Disconnect{}))
		size := must(next.BeginBackup(w.Context()))
		w.equal(string(must(next.ReadBackup(0))[:6]), "SQLite")
		w.equal(len(must(next.ReadBackup(size))), 0)
		w.equal(len(must(filepath.Glob(w.config.StoreFile+".copy*"))), 0)
	}, withUsers(t, "ida", "clerk::get(tide)"), func(c *broker.Config) { c.Auth.Roles["clerk"] = []string{"admin"} })
}

func TestALoginThatAReloadOvertakesGetsTheNewRights(t *testing.T) {
	run(t, func(w *world) {
		// The reload comes when the login looks at its context, which it does once the password is checked.
		ctx := nosy{w.Context(), sync.OnceFunc(func() { w.check(w.Reload(auth.Policy{})) })}
		login := broker.Login{QoS: qos.NewConnect()}
		login.QoS.Credentials = &qos.Credentials{User: "root"}
		s, _, err := w.Connect(ctx, login)
		w.check(err)
		w.refused(qos.ErrNotAuthorized, second(s.Figures()))
	}, withUsers(t))
}

type nosy struct {
	context.Context
	asked func()
}

func (n nosy) Err() error {
	n.asked()
	return n.Context.Err()
}

func TestASessionOfAPassComesBackLocked(t *testing.T) {
	run(t, func(w *world) {
		login := broker.Login{QoS: qos.NewConnect(), Pass: must(w.SignIn(w.Context(), qos.Credentials{User: "root"}, netip.Addr{}))}
		login.QoS.Persistent = true
		_, answer, err := w.Connect(w.Context(), login)
		w.check(err)
		w.restart(0)
		w.refused(qos.ErrAccessDenied, second(w.Session(answer.Secret)))
		w.equal(w.Figures().Sessions, int64(1))
	}, withUsers(t))
}
