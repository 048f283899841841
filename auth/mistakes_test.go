package auth_test

import (
	"strings"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// erasing logs a user in with the password "tide", and tells whether it may erase a topic.
func (f *fixture) erasing(user string) string {
	id := f.login(user, "tide")
	switch {
	case id == nil:
		return "no login"
	case id.May(auth.Erase, &qos.Key{OID: "sea.north"}):
		return "allowed"
	default:
		return "refused"
	}
}

func TestTheRightsOfALineAreReadOrRefusedButNeverWidened(t *testing.T) {
	for rights, c := range map[string]struct{ want, logged string }{
		"::":                               {want: "allowed"},
		"::Ida Smith":                      {want: "allowed"},
		":get:":                            {want: "refused"},
		":! erase:Ida Smith":               {want: "refused"},
		":!erase(startsWith:sea.)":         {want: "refused"},
		`:!erase("sea.*")`:                 {want: "allowed"},
		":!connect":                        {"allowed", "to lock a user out"},
		"::get":                            {"no login", "remove the colon"},
		":!":                               {"no login", "needs a list"},
		":erase()":                         {"no login", "name no topic"},
		":!erace":                          {"no login", "did you mean erase?"},
		`:!erase("startWith:sea.")`:        {"no login", "did you mean startsWith:?"},
		`:!erase("sea:north")`:             {want: "allowed"},
		`:!erase("sea.south","sea.north")`: {"no login", "semicolons"},
		":!erase(sea.south sea.north)":     {"allowed", "is one oid"},
		":!erase(startsWith=sea.)":         {"no login", "did you mean startsWith:?"},
		":!erase(startsWith:sea.*)":        {"no login", "would be one oid"},
		":!erase(prefix:sea.)":             {"allowed", "is one oid"},
		":!publish:erase":                  {"no login", "make that a comma"},
		"::publsh":                         {"no login", "remove the colon"},
		"::gte":                            {"no login", "remove the colon"},
		"::Gus":                            {want: "allowed"},
		"::pet":                            {want: "allowed"},
		":gte":                             {"no login", "did you mean get?"},
		"::get # only":                     {"no login", "remove the colon"},
		":!erase(sea.*)":                   {"no login", "would be one oid"},
		":!erase(sea.south, sea.north)":    {"no login", "semicolons"},
	} {
		f := open(t, "ida:"+tide+rights, auth.Config{})
		if got := f.erasing("ida"); got != c.want || !strings.Contains(f.log.String(), c.logged) {
			t.Errorf("%s: got %s, want %s; the log is %s", rights, got, c.want, &f.log)
		}
	}
}

func TestALineThatLosesItsRightsWithItsPasswordAdmitsNobody(t *testing.T) {
	const rehashed = "ida:{SHA}F8dy1i1vEIwh3t/g0q5/SVqFmPo="
	f := open(t, "ida:"+tide+":get", auth.Config{})
	for _, step := range []struct{ file, want string }{
		{"", "no login"}, // as in the middle of a rewrite
		{rehashed, "no login"},
		{rehashed + "\nbob:" + tide, "no login"},
		{"ida:" + tide, "no login"},
		{rehashed + ":get", "refused"},
		{rehashed, "allowed"}, // removed by hand
		{rehashed + ":get", "refused"},
		{"ida:" + tide + ":", "allowed"},
	} {
		f.write(step.file)
		if got := f.erasing("ida"); got != step.want {
			t.Errorf("with %q: got %s, want %s", step.file, got, step.want)
		}
	}
	if !strings.Contains(f.log.String(), "put :get back") {
		t.Errorf("the log is %s", &f.log)
	}
}

func TestWhatMayBeASlipIsWarnedOf(t *testing.T) {
	const file = "sensor:" + tide + ":publish\nmaria:" + tide + "\nall:" + tide + ":\n" +
		"root:" + tide + "\nthe shop's users\nall:" + tide + ":"
	roles := map[string][]string{"root": {auth.AdminRole}, "marai": {"reader"}}
	log := open(t, file, auth.Config{Policy: auth.Policy{Roles: roles}}).log.String()
	for warning, users := range map[string]string{
		"any password admits them": `users="[the shop's users]"`,
		"have no rights field":     `users="[maria the shop's users]"`,
		"not in the password file": "marai; did you mean maria?",
		"several lines":            "line=6 user=all",
	} {
		_, rest, _ := strings.Cut(log, warning)
		line, _, _ := strings.Cut(rest, "\n")
		if !strings.Contains(line, users) {
			t.Errorf("no warning %q with %s in\n%s", warning, users, log)
		}
	}
}
