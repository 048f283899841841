package auth_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

const tide = "ab46gVoYZApwc" // DES crypt of "tide"

type fixture struct {
	*auth.Authenticator
	t    *testing.T
	path string
	log  bytes.Buffer
}

func open(t *testing.T, file string, config auth.Config) *fixture {
	t.Helper()
	f := &fixture{t: t, path: filepath.Join(t.TempDir(), "users")}
	f.write(file)
	config.PasswordFile = f.path
	var err error
	f.Authenticator, err = auth.New(config, slog.New(slog.NewTextHandler(&f.log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *fixture) write(file string) {
	if err := os.WriteFile(f.path, []byte(file), 0o600); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) login(user, password string) *auth.Identity {
	f.t.Helper()
	id, err := f.Login(f.t.Context(), auth.Attempt{Credentials: qos.Credentials{User: user, Password: password}})
	if err != nil && !errors.Is(err, qos.ErrAccessDenied) {
		f.t.Fatal(err)
	}
	return id
}

// The hashes come from glibc's crypt and from openssl.
func TestHashes(t *testing.T) {
	for hash, password := range map[string]string{
		tide:                                "tide",
		"Zz6qI0EVQ1ir.":                     "",
		"./OUu3AHfN6lU":                     "eight characters count",
		"9QGb4bekERUFs":                     "grün",
		"$apr1$salt$t/tFKm9B5xsxbumLV/9en/": "tide",
		"{SHA}F8dy1i1vEIwh3t/g0q5/SVqFmPo=": "tide",
		"$2b$04$abcdefghijklmnopqrstuu1qpP1CMp/0kFovmakDl70ruBcZs2vS.":                                   "tide",
		"$5$salt$kcUACzV0GQWtgGXQiBzTB8m4DpNjwPXyU8PHZg8VTvC":                                            "tide",
		"$6$salt$RbieK89j.e7kkKj0RcwiMhC/xU5Z4V/zlhAZG5vF/Oo7wnFVUJch1eqKCmiteYD/1nEEGzoPdwYKDYv25a3cF.": "tide",
	} {
		f := open(t, "ida:"+hash, auth.Config{})
		if f.login("ida", password) == nil || f.login("ida", "x"+password) != nil || f.login("ida", hash) != nil {
			t.Errorf("%s must admit %q and nothing else", hash, password)
		}
	}
}

func TestFaultyLinesRefuseTheirUserAndAreLogged(t *testing.T) {
	f := open(t, "plain:my-password\ntypo::gett\nrounds:$5$rounds=x$salt$hash\n*\n", auth.Config{})
	for _, user := range []string{"plain", "typo", "rounds"} {
		if f.login(user, "my-password") != nil {
			t.Errorf("%s got in", user)
		}
	}
	if f.login("other", "") == nil {
		t.Error("the lone star must admit others")
	}
	log := f.log.String()
	if !strings.Contains(log, "line=1") || !strings.Contains(log, "gett") || strings.Contains(log, "my-password") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestWhichEntryServesALogin(t *testing.T) {
	const file = "\ufeff# users\r\n crew- : " + tide + " \r\n\r\n#gone\r\n@ship:" + tide + "\r\ncrew-open\r\njörg:" + tide
	strict := open(t, file, auth.Config{})
	partial := open(t, file, auth.Config{PartialNames: true})
	for user, want := range map[string][2]bool{
		"crew-": {true, true}, "jörg": {true, true}, "crew-ann": {false, true}, "ben@ship": {false, true}, "#gone": {},
	} {
		if got := [2]bool{strict.login(user, "tide") != nil, partial.login(user, "tide") != nil}; got != want {
			t.Errorf("%s: got %v, want %v", user, got, want)
		}
	}
	if partial.login("crew-open-1", "any") == nil {
		t.Error("the longest partial name must win")
	}
}

func TestTheFileIsReadAtEachLogin(t *testing.T) {
	f := open(t, "ida:"+tide, auth.Config{})
	f.write("bob:" + tide)
	loginsFollow := f.login("ida", "tide") == nil && f.login("bob", "tide") != nil
	if !loginsFollow || f.Recall("ida", auth.FromFile, nil, netip.Addr{}) != nil {
		t.Error("the change went unnoticed")
	}
	if err := os.Remove(f.path); err != nil {
		t.Fatal(err)
	}
	_, err := f.Login(t.Context(), auth.Attempt{Credentials: qos.Credentials{User: "bob", Password: "tide"}})
	if !errors.Is(err, qos.ErrServerDeny) {
		t.Errorf("without the file: %v", err)
	}
}

func TestRights(t *testing.T) {
	f := open(t, `sensor::connect, publish(roof; "startsWith:wind."; "endsWith:.raw"; "domain:sky"),get
		auditor::!publish,get(secret;"xpath://a[f(1,2)]")
		reader::subscribe("xpath://bus"),get(open)
		root`, auth.Config{Policy: auth.Policy{Roles: map[string][]string{"root": {auth.AdminRole}}}})
	for _, c := range []struct {
		user   string
		action auth.Action
		key    qos.Key
		want   bool
	}{
		{"sensor", auth.Publish, qos.Key{OID: "roof"}, true},
		{"sensor", auth.Publish, qos.Key{OID: "roof.tile"}, false},
		{"sensor", auth.Publish, qos.Key{OID: "wind.n"}, true},
		{"sensor", auth.Publish, qos.Key{OID: "x.raw"}, true},
		{"sensor", auth.Publish, qos.Key{OID: "x", Domain: "sky"}, true},
		{"sensor", auth.Erase, qos.Key{OID: "roof"}, false},
		{"sensor", auth.Get, qos.Key{OID: qos.LoginOID}, true},
		{"sensor", auth.Get, qos.Key{OID: qos.DeadMessageOID}, false},
		{"auditor", auth.Publish, qos.Key{OID: "x"}, false},
		{"auditor", auth.Get, qos.Key{OID: "secret"}, false},
		{"auditor", auth.Erase, qos.Key{OID: "x"}, true},
		{"auditor", auth.Erase, qos.Key{OID: qos.LoginOID}, false},
		{"root", auth.Publish, qos.Key{OID: qos.LoginOID}, true},
		{"root", auth.Subscribe, qos.Key{OID: qos.DeadMessageOID}, true},
	} {
		if got := f.login(c.user, "").May(c.action, &c.key); got != c.want {
			t.Errorf("%s may %s %v: got %v", c.user, c.action, c.key, got)
		}
	}
	for _, c := range []struct {
		user       string
		action     auth.Action
		expression string
		want       string
	}{
		{"reader", auth.Subscribe, "//bus", "open secret"},
		{"reader", auth.Subscribe, "//tram", "refused"},
		{"reader", auth.Get, "//bus", "open"},
		{"reader", auth.Erase, "//bus", "refused"},
		{"auditor", auth.Get, "//bus", "open"},
		{"auditor", auth.Get, "//a[f(1,2)]", "refused"},
	} {
		got := []string{"refused"}
		if scope, ok := f.login(c.user, "").Scope(c.action, qos.Query{Type: qos.XPath, Text: c.expression}); ok {
			got = nil
			for _, oid := range []string{"open", "secret", qos.DeadMessageOID} {
				if scope(&qos.Key{OID: oid}) {
					got = append(got, oid)
				}
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s, %s %s: got %v, want %s", c.user, c.action, c.expression, got, c.want)
		}
	}
}

func TestWithoutAFileOnlyLoopbackClientsAreAdmins(t *testing.T) {
	roles := map[string][]string{"ida": {auth.AdminRole}}
	a, err := auth.New(auth.Config{Policy: auth.Policy{Roles: roles}}, slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]bool{
		"127.0.0.1":        true,
		"::1":              true,
		"::ffff:127.0.0.1": true,
		"192.0.2.1":        false,
	} {
		attempt := auth.Attempt{Credentials: qos.Credentials{User: "ida"}, Origin: netip.MustParseAddr(address)}
		id, err := a.Login(t.Context(), attempt)
		if err != nil || id.IsAdmin() != want {
			t.Errorf("from %s: got %+v, %v", address, id, err)
		}
	}
}

func TestRefusedAnonymousLoginsLockNobodyOut(t *testing.T) {
	a, _ := auth.New(auth.Config{FailedLogins: 1}, slog.New(slog.DiscardHandler))
	deny := func(context.Context) qos.Decision { return qos.Decision{Verdict: qos.Deny} }
	for range 100 {
		if _, err := a.Login(t.Context(), auth.Attempt{Control: deny}); !errors.Is(err, qos.ErrAccessDenied) {
			t.Fatal(err)
		}
	}
	if _, err := a.Login(t.Context(), auth.Attempt{Credentials: qos.Credentials{User: "ida"}}); err != nil {
		t.Error(err)
	}
}
