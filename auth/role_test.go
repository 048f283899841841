package auth_test

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

func policy(t *testing.T, roles map[string]string) auth.Policy {
	p := auth.Policy{Roles: map[string][]string{}, Permissions: map[string]auth.Role{}}
	for name, grants := range roles {
		role, err := auth.ParseRole(strings.Split(grants, ","))
		if err != nil {
			t.Fatal(err)
		}
		p.Permissions[name] = role
		p.Roles["ida"] = append(p.Roles["ida"], name)
	}
	return p
}

func TestTheMostSpecificPathOfARoleCounts(t *testing.T) {
	ida := open(t, "ida", auth.Config{Policy: policy(t, map[string]string{
		"one": "acquire_lock:a,read_topic:a/b,acquire_lock:/a/b/c/,send_to_session,none:vault",
		"two": "register_handler:a/b",
	})}).login("ida", "")
	for path, want := range map[string]bool{
		"a":       true,
		"a/x/y":   true,
		"ab":      false,
		"a/b":     false,
		"a/b/x":   false,
		"a/b/c/d": true,
		"":        false,
	} {
		if got := ida.Can(auth.AcquireLock, path); got != want {
			t.Errorf("the lock %q: got %t", path, got)
		}
	}
	if !ida.Can(auth.SendToSession, "a/b") || ida.Can(auth.SendToSession, "vault/x") {
		t.Error("a grant for all paths, or none, is misjudged")
	}
	if !ida.Can(auth.RegisterHandler, "a/b/c") {
		t.Error("the second role is misjudged")
	}
}

func TestRolesAndTheColumnTogether(t *testing.T) {
	for _, c := range []struct{ column, grants, allowed string }{
		{"", "acquire_lock", "get:a get:b publish:a publish:b erase:a erase:b"},
		{"", "read_topic:a", "get:a"},
		{"publish(b)", "read_topic:a", "get:a publish:b"},
		{"!get(b)", "read_topic,modify_topic:b", "get:a erase:b"},
	} {
		config := auth.Config{Policy: policy(t, map[string]string{"r": c.grants})}
		ida := open(t, "ida::"+c.column, config).login("ida", "")
		var allowed []string
		for _, action := range []auth.Action{auth.Get, auth.Publish, auth.Erase} {
			for _, oid := range []string{"a", "b"} {
				may := ida.May(action, &qos.Key{OID: oid})
				scope, ok := ida.Scope(action, qos.Query{Type: qos.XPath, Text: "//key"})
				inScope := ok && scope(&qos.Key{OID: oid})
				if may != inScope {
					t.Errorf("%v: a query judges %s of %s differently", c, action, oid)
				} else if may {
					allowed = append(allowed, string(action)+":"+oid)
				}
			}
		}
		if got := strings.Join(allowed, " "); got != c.allowed {
			t.Errorf("%v: got %q", c, got)
		}
	}
}

func TestBadGrantsAreRefused(t *testing.T) {
	for _, grant := range []string{"fly", "admin:a", "none", "view_session:a"} {
		if _, err := auth.ParseRole([]string{grant}); err == nil {
			t.Errorf("%q is accepted", grant)
		}
	}
}

func TestWithoutPasswordsANamesRolesGrantNothing(t *testing.T) {
	a, _ := auth.New(auth.Config{Policy: policy(t, map[string]string{"r": "modify_session"})}, slog.Default())
	attempt := auth.Attempt{Credentials: qos.Credentials{User: "ida"}, Origin: netip.MustParseAddr("192.0.2.1")}
	ida, _ := a.Login(t.Context(), attempt)
	if ida.Has(auth.ModifySession) || !ida.Can(auth.AcquireLock, "a") || len(ida.Roles) != 1 {
		t.Errorf("got %+v", ida)
	}
}

func TestTheOrderOfTheChain(t *testing.T) {
	deny := func(context.Context) qos.Decision { return qos.Decision{Verdict: qos.Deny} }
	for _, controlFirst := range []bool{false, true} {
		f := open(t, "ida", auth.Config{ControlFirst: controlFirst})
		_, err := f.Login(t.Context(), auth.Attempt{Credentials: qos.Credentials{User: "ida"}, Control: deny})
		if (err != nil) != controlFirst {
			t.Errorf("control first: %t, error: %v", controlFirst, err)
		}
	}
}
