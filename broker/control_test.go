package broker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// withRoles takes pairs of a user and its grants, and gives each user a role of its own name.
func withRoles(t *testing.T, pairs ...string) func(*broker.Config) {
	return func(c *broker.Config) {
		users := []string{"nobody"}
		for i := 0; i < len(pairs); i += 2 {
			users = append(users, pairs[i])
		}
		withUsers(t, users...)(c)
		c.Auth.Permissions = make(map[string]auth.Role)
		for i := 0; i < len(pairs); i += 2 {
			user := pairs[i]
			grants := strings.Split(pairs[i+1], ",")
			c.Auth.Roles[user] = []string{user}
			c.Auth.Permissions[user] = must(auth.ParseRole(grants))
		}
	}
}

func accepting(names ...string) func(*broker.Config) {
	return func(c *broker.Config) { c.AcceptProperties = names }
}

func propose(name, value string) string {
	return "<clientProperty name='" + name + "'>" + value + "</clientProperty>"
}

func (c *client) property(name string) string { return must(c.Properties())[name] }

func (c *client) selects(filter string) string {
	var principals []string
	for _, p := range must(c.ListSessions(filter)) {
		principals = append(principals, p[qos.Principal])
	}
	return strings.Join(principals, " ")
}

func TestEachOperationNeedsItsPermission(t *testing.T) {
	const nobody = `$Principal is "none"`
	ctx := context.Background()
	for _, c := range []struct {
		needs string
		call  func(*client) error
	}{
		{"view_session", func(c *client) error { return errorOf(c.ListSessions(nobody)) }},
		{"view_session", func(c *client) error { return errorOf(c.Locks()) }},
		{"view_session", func(c *client) error { return errorOf(c.trySubscribe(qos.SessionsOID)) }},
		{"view_session", func(c *client) error {
			return errorOf(c.trySubscribe(qos.SessionsOID, "<initialUpdate>false</initialUpdate>"))
		}},
		{"modify_session", func(c *client) error { return errorOf(c.SetProperties(nobody, nil, nil)) }},
		{"modify_session", func(c *client) error {
			return errorOf(c.SubscribeSessions(nobody, query("t"), qos.NewSubscribe()))
		}},
		{"modify_session", func(c *client) error { return errorOf(c.UnSubscribeSessions(nobody, query("t"))) }},
		{"modify_session", func(c *client) error { return errorOf(c.CloseSessions(nobody)) }},
		{"acquire_lock:a", func(c *client) error { return errorOf(c.AcquireLock(ctx, "a/b", qos.SessionScope, 0)) }},
		{"register_handler:a", func(c *client) error { return errorOf(c.Handle("a/b")) }},
		{"register_handler:a", func(c *client) error { return errorOf(c.Unhandle("a/b")) }},
		{"authenticate", func(c *client) error { return errorOf(c.Handle(qos.AuthenticatePath)) }},
		{"send_to_message_handler:a", func(c *client) error { return errorOf(c.Request(ctx, "a/b", nil, 1)) }},
		{"send_to_session:a", func(c *client) error { return errorOf(c.RequestSessions(ctx, nobody, "a/b", nil, 1)) }},
		{"read_topic:a", func(c *client) error { return errorOf(c.tryGet("a/b")) }},
		{"read_topic:a", func(c *client) error { return errorOf(c.trySubscribe("a/b")) }},
		{"update_topic:a", func(c *client) error { return errorOf(c.send("a/b", "")) }},
		{"modify_topic:a", func(c *client) error { return errorOf(c.Erase(query("a/b"), qos.Erase{})) }},
		{"admin", func(c *client) error { return errorOf(c.tryGet("__cmd:?dump")) }},
	} {
		others := "admin,view_session,modify_session,authenticate,read_topic,update_topic,modify_topic,acquire_lock," +
			"register_handler,send_to_message_handler,send_to_session,"
		permission, _, _ := strings.Cut(c.needs, ":")
		others = strings.TrimSuffix(strings.Replace(others, permission+",", "", 1), ",")
		run(t, func(w *world) {
			with := w.login("with")
			without := w.login("without")
			if err := c.call(with); errors.Is(err, qos.ErrNotAuthorized) {
				t.Errorf("%s is not enough: %v", c.needs, err)
			}
			if err := c.call(without); !errors.Is(err, qos.ErrNotAuthorized) {
				t.Errorf("without %s: %v", c.needs, err)
			}
		}, withRoles(t, "with", c.needs, "without", others))
	}
}

func TestOnlyAcceptedProposalsBecomeProperties(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", propose("Team", "red"), propose("Rank", "1"), propose("$Roles", "x"),
			propose("$ClientType", "java"), propose("$GatewayId", "g"))
		got, _ := json.Marshal(must(ann.Properties()))
		w.equal(string(got), `{"$ClientIP":"","$ClientType":"JAVA","$Connector":"","$Country":"","$Language":"",`+
			`"$Latitude":"NaN","$Longitude":"NaN","$Principal":"ann","$Roles":"\"admin\"","$ServerName":"heron",`+
			`"$SessionId":"/node/heron/client/ann/1","$StartTime":"946684800000","$Transport":"OTHER","Team":"red"}`)
		w.refused(qos.ErrOverflow, errorOf(w.tryLogin("joe", propose("Team", strings.Repeat("x", 70_000)))))
	}, accepting("Team", "$Roles"))
}

func TestControlByFilter(t *testing.T) {
	run(t, func(w *world) {
		const red = `Team is "red"`
		root := w.login("root")
		ann := w.login("ann", propose("Team", "red"))
		joe := w.login("joe", propose("Team", "red"))
		w.login("nobody", silent)
		const annAndNobody = `hasRoles "ann" or $Principal is "nobody"`
		w.equal(must(root.SetProperties(annAndNobody, map[string]string{"Team": "red"}, nil)), 1)
		w.equal(root.selects(red), "ann joe nobody")
		withFixed := map[string]string{"a": "b", "$Roles": "admin"}
		w.refused(qos.ErrIllegalArgument, errorOf(root.SetProperties("all", withFixed, nil)))
		w.refused(qos.ErrInvalidQuery, errorOf(root.SubscribeSessions(red, query("//["), qos.NewSubscribe())))

		w.equal(must(root.SubscribeSessions(red, query("news"), qos.NewSubscribe())), 3)
		root.publish("news", "a")
		w.equal(must(root.UnSubscribeSessions(red, query("news"))), 3)
		root.publish("news", "b")
		ann.expect("a")
		joe.expect("")

		root.subscribe(qos.LogoutOID)
		w.equal(must(root.SetProperties(`$Principal is "joe"`, nil, []string{"Team"})), 1)
		w.equal(must(root.CloseSessions("has Team")), 2)
		w.equal(values(root.updates(), "_reason"), "killed killed")
		w.equal(root.selects("not has a"), "root joe")
	}, withRoles(t, "ann", "read_topic:news", "joe", "read_topic:sport"), accepting("*"))
}

func TestTheListenerSeesEachStepOfASession(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root", "<queue maxEntries='1' conflate='true'/>")
		ann := w.login("ann/1", "<callback retries='-1' delay='1000' pingInterval='1000'/>")
		root.subscribe("//key")
		root.subscribe(qos.SessionsOID)
		told := func() string {
			var lines []string
			for _, u := range root.updates() {
				if u.Key.OID != qos.SessionsOID {
					continue
				}
				p := u.QoS.Properties
				lines = append(lines, p.Value("_event")+":"+p.Value(qos.Principal)+p.Value("Team")+p.Value("_reason"))
			}
			return strings.Join(lines, " ")
		}
		root.unSubscribe("//key")
		w.equal(told(), "opened:root opened:ann")
		must(root.SetProperties(`$Principal is "ann"`, map[string]string{"Team": "Red", "_event": "forged"}, nil))
		w.equal(told(), "updated:annRed")
		ann.setOutage(true)
		advance(time.Minute)
		w.equal(told(), "disconnected:annRed")
		ann.setOutage(false)
		advance(time.Minute)
		w.equal(told(), "reconnected:annRed")
		w.check(ann.Disconnect(qos.Disconnect{}))
		w.equal(told(), "closed:annRedlogout")
	})
}

func TestANewListenerMissesAndRepeatsNoSession(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		go func() {
			for i := range 300 {
				c := w.login("user" + strconv.Itoa(i))
				if i%3 == 0 {
					w.check(c.Disconnect(qos.Disconnect{}))
				}
			}
		}()
		for len(must(root.ListSessions("all"))) < 50 {
			continue
		}
		root.subscribe(qos.SessionsOID)
		live := map[string]bool{}
		for _, u := range root.updates() {
			opened := u.QoS.Properties.Value("_event") == "opened"
			w.equal(live[string(u.Content)], !opened)
			if opened {
				live[string(u.Content)] = true
			} else {
				delete(live, string(u.Content))
			}
		}
		w.equal(len(live), 201)
	})
}

func TestAChangeOfPrincipalEndsWhatTheNewRolesForbid(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		c := w.watch("root/1", "news", "secret", "//key")
		must(c.AcquireLock(w.Context(), "kept", qos.SessionScope, 0))
		must(c.AcquireLock(w.Context(), "lost", qos.SessionScope, 0))
		must(c.Handle("service"))
		w.refused(qos.ErrAccessDenied, errorOf(c.ChangePrincipal(w.Context(), qos.Credentials{User: "unknown"})))
		w.equal(c.property(qos.Roles), `"admin"`)

		w.equal(must(c.ChangePrincipal(w.Context(), qos.Credentials{User: "ann"}))[qos.Roles], `"ann"`)
		w.equal(len(must(root.Locks())), 1)
		w.refused(qos.ErrNoHandler, errorOf(root.Request(w.Context(), "service", nil, 0)))
		c.updates()
		root.publish("secret", "a")
		root.publish("news", "b")
		c.expect("b b")

		must(c.ChangePrincipal(w.Context(), qos.Credentials{User: "root"}))
		root.publish("secret", "c")
		c.expect("c") // by the query alone
	}, withRoles(t, "ann", "read_topic:news,acquire_lock:kept"))
}

func TestAnonymousSessionsHaveOnlyTheirRolesAndCannotTouchEachOther(t *testing.T) {
	run(t, func(w *world) { w.refused(qos.ErrAccessDenied, errorOf(w.tryLogin("", ""))) })
	run(t, func(w *world) {
		first := w.login("", "<session name='root/1'/>")
		other := w.login("", "<session name='root/1' clearSessions='true' maxSessions='1'/>")
		w.equal(first.isAlive() && first.Name().Login != other.Name().Login, true)
		w.equal(first.property(qos.Principal)+first.property(qos.Roles), `"guest"`)
		first.subscribe("news")
		w.refused(qos.ErrNotAuthorized, errorOf(first.send("news", "")))
	}, withRoles(t, "guest", "read_topic:news"), func(c *broker.Config) { c.Auth.AnonymousRoles = []string{"guest"} })
}

// authenticating has a session decide by the password, which is the verdict.
func (w *world) authenticating(name string) *client {
	c := w.login(name)
	c.answerWith(func(u qos.Update) []byte {
		var a qos.Applicant
		w.check(json.Unmarshal(u.Content, &a))
		return must(json.Marshal(qos.Decision{
			Verdict: qos.Verdict(a.Password), Roles: []string{"ann"},
			Properties: map[string]string{"Team": a.Proposed["Wish"], "$ClientIP": "10.0.0.1"},
		}))
	})
	must(c.Handle(qos.AuthenticatePath))
	return c
}

func TestControlSessionsDecideOnLogins(t *testing.T) {
	run(t, func(w *world) {
		login := func(user, verdict string) (*client, error) {
			withPassword := func(login *broker.Login) { login.QoS.Credentials.Password = verdict }
			return w.tryLogin(user, persistent+propose("Wish", "red"), bare, withPassword)
		}
		slow := w.watch("root/1", qos.DeadMessageOID)
		gone := w.login("root/2")
		must(slow.Handle(qos.AuthenticatePath))
		must(gone.Handle(qos.AuthenticatePath))
		gone.onUpdate(func(context.Context, qos.Update) error { return gone.Disconnect(qos.Disconnect{}) })
		w.authenticating("root/3")

		w.refused(qos.ErrAccessDenied, errorOf(login("kim", "deny")))
		w.refused(qos.ErrAccessDenied, errorOf(login("kim", "abstain")))
		w.check(errorOf(login("nobody", "deny"))) // the file comes first
		began := time.Now()
		must(login("kim/1", "allow"))
		w.equal(time.Since(began), w.config.AuthTimeout)
		w.equal(len(slow.updates()), 3) // and no dead message with a password
		w.refused(qos.ErrNotAuthorized, errorOf(slow.Request(w.Context(), qos.AuthenticatePath, nil, 0)))

		w.restart(0)
		w.equal(w.login("root").selects(`hasRoles "ann" and Team is "red" and $ClientIP is ""`), "kim")
	}, withRoles(t, "ann", "read_topic"))
}

func TestConflation(t *testing.T) {
	for _, c := range [][2]string{
		{"<queue conflate='true' maxEntries='5'/>", ""}, {"<queue maxEntries='5'/>", "<conflate/>"},
	} {
		run(t, func(w *world) {
			ann := w.login("ann/1", persistent, c[0], paused)
			joe := w.login("joe")
			ann.subscribe("//n", c[1], persistent)
			for _, word := range []string{"1", "2", "3"} {
				joe.publish("<key oid='a'><n/></key>", "a"+word, persistent)
				joe.publish("<key oid='b'><n/></key>", "b"+word, persistent, "<priority>"+word+"</priority>")
			}
			joe.publish("c", "p q", to("ann/1"), persistent)
			w.equal(ann.get("__cmd:client/ann/1/?cbQueueEntries", spec("maxEntries=-1")), "a3 p q b3")
			w.restart(0)
			ann = w.login("ann/1", c[0], patient)
			ann.expect("a3 p q b3")

			ann.setOutage(true)
			ann.publish("a", "a4")
			synctest.Wait()
			ann.publish("a", "a5 a6")
			ann.erase("a")
			ann.setOutage(false)
			advance(time.Minute)
			ann.expect("a6 !")
		})
	}
}

func TestTheAbsoluteTimeoutEndsABusySession(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", "<session absoluteTimeout='60000'/>")
		joe := w.login("joe/1", "<session absoluteTimeout='0'/>")
		w.equal(joe.answer.AbsoluteTimeout, time.Hour)
		advance(time.Minute - time.Millisecond)
		root := w.watch("root", qos.LogoutOID)
		w.login("ann/1", "<session absoluteTimeout='999999'/>").publish("t", "busy")
		w.equal(ann.isAlive(), true)
		advance(2 * time.Millisecond)
		w.equal(values(root.updates(), "_reason"), "absoluteTimeout")
	}, func(c *broker.Config) { c.Reader.DefaultConnect.AbsoluteTimeout = time.Hour })
}

func TestAFullBrokerEvictsTheLeastRecentlyUsed(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.LogoutOID)
		waiting := w.login("waiting")
		must(root.AcquireLock(w.Context(), "l", qos.SessionScope, 0))
		go func() { _, _ = waiting.AcquireLock(w.Context(), "l", qos.SessionScope, -1) }()
		advance(time.Second)
		ann := w.login("ann")
		advance(time.Second)
		w.login("joe")
		advance(time.Second)
		ann.get("t")
		root.get("t")
		w.refused(qos.ErrMaxSessions, errorOf(w.tryLogin("", "")))
		w.login("kim")
		evicted := root.updates()
		w.equal(values(evicted, "_subjectId")+" "+values(evicted, "_reason"), "joe evicted")
	}, func(c *broker.Config) {
		c.Limits.Sessions = 4
		c.WhenFull = broker.EvictLRU
		c.Auth.AnonymousRoles = []string{"guest"}
	})
}

func BenchmarkFilterOver100000Sessions(b *testing.B) {
	config := broker.DefaultConfig()
	config.StoreFile = filepath.Join(b.TempDir(), "test.db")
	config.Logger = slog.New(slog.DiscardHandler)
	config.AcceptProperties = []string{"*"}
	engine := must(broker.Open(config))
	defer func() { _ = engine.Close() }()
	var s *broker.Session
	for i := range 100_000 {
		request := qos.NewConnect()
		request.Credentials = &qos.Credentials{User: "user" + strconv.Itoa(i)}
		request.Properties = qos.Properties{qos.StringProperty("Team", strconv.Itoa(i%1000))}
		s, _, _ = engine.Connect(b.Context(), broker.Login{QoS: request})
	}
	for b.Loop() {
		if found := must(s.ListSessions(`hasRoles "admin" and $Country ne "US" and Team in "7", "8"`)); len(found) != 200 {
			b.Fatalf("%d sessions are selected", len(found))
		}
	}
}

func TestAnAuthenticatorThatHasLostItsRightIsNotAsked(t *testing.T) {
	run(t, func(w *world) {
		slow := w.login("root")
		gate := w.login("gate")
		must(slow.Handle(qos.AuthenticatePath))
		must(gate.Handle(qos.AuthenticatePath))
		outcome := make(chan error, 1)
		go func() { outcome <- errorOf(w.tryLogin("stranger", "")) }()
		synctest.Wait()
		w.check(w.Reload(auth.Policy{Roles: map[string][]string{"root": {"admin"}}}))
		w.refused(qos.ErrAccessDenied, <-outcome)
		w.equal(len(gate.updates()), 0)
	}, withUsers(t, "gate"), withAdmin("gate"))
}

func TestTheSameClientResumesASuspendedSession(t *testing.T) {
	run(t, func(w *world) {
		const sameClient = "<persistent/><session reconnectSameClientOnly='true' sessionId='%s'/>"
		eve := w.login("eve/1", fmt.Sprintf(sameClient, ""))
		for _, users := range []string{"root", "eve\nroot"} {
			w.setUsers(users)
			w.check(w.Reload(w.config.Auth.Policy))
		}
		w.refused(qos.ErrIdenticalClient, errorOf(w.tryLogin("eve/1", fmt.Sprintf(sameClient, "other"))))
		w.check(errorOf(w.tryLogin("eve/1", fmt.Sprintf(sameClient, eve.answer.Secret))))
	}, withUsers(t, "eve"))
}

func TestALoginNameIsUTF8(t *testing.T) {
	run(t, func(w *world) { w.refused(qos.ErrIllegalArgument, errorOf(w.tryLogin("b\xe4r", ""))) })
}
