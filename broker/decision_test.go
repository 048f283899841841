package broker_test

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// allowing has an authenticator allow each login with what decide returns.
func (w *world) allowing(decide func(qos.Applicant) qos.Decision) {
	c := w.login("root")
	c.answerWith(func(u qos.Update) []byte {
		var a qos.Applicant
		w.check(json.Unmarshal(u.Content, &a))
		decision := decide(a)
		decision.Verdict = qos.Allow
		return must(json.Marshal(decision))
	})
	must(c.Handle(qos.AuthenticatePath))
}

func (c *client) has(names ...string) string {
	var found []string
	for _, name := range names {
		found = append(found, c.property(name))
	}
	return strings.Join(found, "|")
}

func withTradingDesk(c *auth.Config) {
	c.Permissions = map[string]auth.Role{"trading desk": must(auth.ParseRole([]string{"acquire_lock"}))}
}

func TestAnAuthenticatorSetsFixedProperties(t *testing.T) {
	runCluster(t, func(c *cluster) {
		withUsers(t)(&c.config)
		withTradingDesk(&c.config.Auth)
		c.failOverTo("birch")
		c.allowing(func(qos.Applicant) qos.Decision {
			return qos.Decision{Roles: []string{"trading desk"}, Properties: map[string]string{
				qos.Principal: "Kim Lee", qos.Roles: `'a, "b"'`, qos.Country: "FR", qos.Latitude: "48.8", qos.ClientType: "C",
				qos.Longitude: "east", qos.ClientIP: "10.0.0.1", qos.SessionID: "other", "$language": "de", "$Contry": "DE",
			}}
		})
		listener := c.watch("root", qos.SessionsOID)
		listener.updates()
		kim := c.login("kim/1", propose(qos.ClientType, "JAVA"))
		const roles = `"a, \"b\"","trading desk"`
		c.equal(values(listener.updates(), qos.Roles), roles)
		check := func() {
			c.equal(kim.has(qos.Principal, qos.Roles, qos.ClientType), "Kim Lee|"+roles+"|C")
			c.equal(kim.has(qos.Country, qos.Language, qos.Latitude, qos.Longitude, qos.ClientIP), "FR|fr|48.8|NaN|")
			c.equal(kim.property(qos.SessionID), "/node/birch/client/kim/1")
			c.equal(len(must(kim.Properties())), 13)
			c.equal(must(kim.AcquireLock(c.Context(), "book", qos.SessionScope, -1)) > 0, true)
			c.equal(c.login("root").selects(`hasRoles "trading desk" 'a, "b"' and not hasRoles "trading"`), "Kim Lee")
		}
		check()
		c.handOverTo("cedar")
		kim = c.login("kim", "<session sessionId='"+kim.answer.Secret+"'/>", propose(qos.ClientType, "JAVA"))
		check()
		c.failOverTo("ash")
		kim = c.comeBack(kim)
		check()

		must(c.login("root").CloseSessions(`$Principal is "root"`)) // the first authenticator too
		c.allowing(func(a qos.Applicant) qos.Decision {
			return qos.Decision{Properties: map[string]string{qos.Country: a.Password}}
		})
		must(kim.ChangePrincipal(c.Context(), qos.Credentials{User: "joe", Password: "DE"}))
		c.equal(kim.has(qos.Principal, qos.Roles, qos.Country, qos.Language, qos.Latitude), "joe||DE|de|48.8")
		c.equal(c.login("kim/1").has(qos.Principal, qos.Country, qos.Latitude), "kim||NaN")
	})
}

func TestAnAuthenticatorThatSendsAllBackGrantsNothingByIt(t *testing.T) {
	run(t, func(w *world) {
		w.allowing(func(a qos.Applicant) qos.Decision {
			maps.Copy(a.Properties, a.Proposed)
			return qos.Decision{Roles: []string{a.Principal + " team"}, Properties: a.Properties}
		})
		kim := w.login("kim", propose(qos.Roles, `"admin"`), propose(qos.Principal, "root"), propose(qos.Country, "FR"))
		w.equal(kim.has(qos.Principal, qos.Roles, qos.Country), `kim|"kim team"|`)
		must(kim.ChangePrincipal(w.Context(), qos.Credentials{User: "joe"}))
		w.equal(kim.has(qos.Principal, qos.Roles), `joe|"joe team"`)
	}, withUsers(t))
}

func TestADecisionWithFaultyRightsAbstains(t *testing.T) {
	for _, decision := range []qos.Decision{
		{Properties: map[string]string{qos.Roles: "trading desk"}},
		{Properties: map[string]string{qos.Principal: "kim/1"}},
		{Properties: map[string]string{qos.Principal: ""}},
		{Roles: []string{"a\x00"}},
		{Roles: []string{strings.Repeat("r", 70_000)}},
	} {
		run(t, func(w *world) {
			w.allowing(func(qos.Applicant) qos.Decision { return decision })
			w.refused(qos.ErrAccessDenied, errorOf(w.tryLogin("kim", "")))
		}, withUsers(t))
	}
}
