package login_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/login"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// answering is an authenticator that gives each applicant the same response.
type answering struct {
	response string
	err      error
}

func (answering) Name() qos.SessionName { return qos.SessionName{Login: "gate", ID: 1} }

func (a answering) Decide(context.Context, []byte) ([]byte, error) { return []byte(a.response), a.err }

// newChain has a password file with the user ida, who needs no password.
func newChain(t *testing.T, authenticators ...login.Authenticator) *login.Chain {
	file := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(file, []byte("ida:"), 0o600); err != nil {
		t.Fatal(err)
	}
	log := slog.New(slog.DiscardHandler)
	users := enginetest.Must(auth.New(auth.Config{PasswordFile: file}, log))
	return login.NewChain(users, func() []login.Authenticator { return authenticators }, log)
}

func attemptOf(user string) login.Attempt {
	return login.Attempt{Credentials: qos.Credentials{User: user}, Known: new(property.Profile)}
}

func TestTheFirstAuthenticatorWithASoundVerdictDecides(t *testing.T) {
	const allow = `{"verdict": "allow", "roles": ["guest"]}`
	for name, c := range map[string]struct {
		first answering
		want  string
	}{
		"allows":    {answering{response: `{"verdict": "allow", "properties": {"$Principal": "kim"}}`}, "kim []"},
		"denies":    {answering{response: `{"verdict": "deny"}`}, "refused"},
		"abstains":  {answering{response: `{}`}, "joe [guest]"},
		"babbles":   {answering{response: `allow`}, "joe [guest]"},
		"bad name":  {answering{response: `{"verdict": "allow", "properties": {"$Principal": "a/1"}}`}, "joe [guest]"},
		"fails":     {answering{response: `{"verdict": "deny"}`, err: qos.ErrResponseTimeout}, "joe [guest]"},
		"is absent": {answering{err: login.ErrUnavailable}, "joe [guest]"},
	} {
		result, err := newChain(t, c.first, answering{response: allow}).Authenticate(t.Context(), attemptOf("joe"))
		got := "refused"
		if err == nil {
			got = fmt.Sprint(result.Identity.Principal, " ", result.Identity.Roles)
		}
		if got != c.want {
			t.Errorf("if the first %s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestRightsThatAReloadHasOvertakenAreLookedUpAgain(t *testing.T) {
	chain := newChain(t)
	result := enginetest.Must(chain.Authenticate(t.Context(), attemptOf("ida")))
	if err := chain.Reload(auth.Policy{Roles: map[string][]string{"ida": {auth.AdminRole}}}); err != nil {
		t.Fatal(err)
	}
	renewed := enginetest.Must(chain.Renew(result, netip.Addr{}))
	if result.Identity.IsAdmin() || !renewed.IsAdmin() {
		t.Errorf("the roles were %v, and are %v", result.Identity.Roles, renewed.Roles)
	}
}
