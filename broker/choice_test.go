package broker_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func choosing(keys string) string { return propose(qos.ChoiceProperty, keys) }

// keysIn returns the sorted names of the client properties of each update.
func keysIn(updates ...qos.Update) string {
	var all []string
	for _, u := range updates {
		var names []string
		for _, p := range u.QoS.Properties {
			names = append(names, p.Name)
		}
		slices.Sort(names)
		all = append(all, strings.Join(names, " "))
	}
	return strings.Join(all, "; ")
}

func TestAListenerGetsOnlyTheChosenProperties(t *testing.T) {
	run(t, func(w *world) {
		const isAnn = `$Principal is "ann"`
		some := w.login("some/1", persistent, patient)
		none := w.login("none")
		all := w.watch("all", qos.SessionsOID)
		some.subscribe(qos.SessionsOID, choosing("$principal Team"), persistent)
		none.subscribe(qos.SessionsOID, choosing(""))
		w.equal(keysIn(some.updates()[0]), "$Principal $SessionId _event")
		w.equal(keysIn(none.updates()[0]), "$SessionId _event")
		all.updates()

		w.login("ann")
		must(all.SetProperties(isAnn, map[string]string{"Desk": "7"}, nil))
		must(all.SetProperties(isAnn, map[string]string{"Team": "red"}, nil))
		must(all.CloseSessions(isAnn))
		w.equal(keysIn(some.updates()...),
			"$Principal $SessionId _event; $Principal $SessionId Team _event; $Principal $SessionId Team _event _reason")
		w.equal(values(none.updates(), "_event"), "opened closed")
		w.equal(values(all.updates(), "Desk"), " 7 7 7")

		none.subscribe(qos.SessionsOID, choosing("(user)"), "<multiSubscribe>false</multiSubscribe>")
		w.login("joe", propose("Desk", "8"))
		w.equal(keysIn(none.updates()...), "$SessionId Desk _event")

		for _, bad := range []string{"$Prinicpal", "(all)", strings.Repeat("k ", 3000)} {
			w.refused(qos.ErrIllegalArgument, errorOf(all.trySubscribe(qos.SessionsOID, choosing(bad))))
			options := must(w.Reader().Subscribe(inQoS(choosing(bad))))
			w.refused(qos.ErrIllegalArgument, errorOf(all.SubscribeSessions("all", query(qos.SessionsOID), options)))
		}

		w.restart(0)
		some = w.login("some/1")
		w.equal(keysIn(some.updates()...), "$Principal $SessionId _event")
	}, accepting("Desk"))
}

// tellsKeys answers each request with the names of its client properties.
func (c *client) tellsKeys() *client {
	c.answerWith(func(u qos.Update) []byte { return []byte(keysIn(u)) })
	return c
}

func TestAHandlerGetsOnlyTheChosenProperties(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root/1", persistent).tellsKeys()
		w.equal(must(root.HandleWith("a", []string{"Team", "$ROLES"})), true)
		w.equal(must(root.HandleWith("a", []string{"$Roles", "Team"})), false)
		must(root.HandleWith("a/none", nil))
		must(root.HandleWith("a/user", nil))
		w.equal(must(root.HandleWith("a/user", []string{qos.AllUserProperties})), true)
		w.refused(qos.ErrIllegalArgument, errorOf(root.HandleWith("a", []string{"$Rolls"})))
		w.refused(qos.ErrNotAuthorized, errorOf(w.login("ann").HandleWith("b", []string{"Team"})))
		w.equal(must(w.login("ann").HandleWith("b", nil)), true)

		w.crash()
		root = w.login("root/1").tellsKeys()
		w.equal(len(must(root.Properties())), 13) // the stored choices are no properties
		ann := w.login("ann", propose("Team", "red"), propose("Desk", "7"))
		ask := func(path string) string { return string(must(ann.Request(w.Context(), path, nil, 0))) }
		w.equal(ask("a/x"), "$Roles Team _path _requestId")
		w.equal(ask("a/none/x"), "_path _requestId")
		w.equal(ask("a/user"), "Desk Team _path _requestId")
		w.equal(must(root.Handle("a")), true)
		w.equal(len(strings.Fields(ask("a/x"))), 13+2+2)
	}, accepting("*"), withRoles(t, "ann", "register_handler,send_to_message_handler"))
}

func TestChoicesOutlastAHandOver(t *testing.T) {
	runCluster(t, func(c *cluster) {
		listener := c.login("listener/1", paused)
		handler := c.login("handler")
		listener.subscribe(qos.SessionsOID, choosing(""))
		must(handler.HandleWith("a", []string{qos.Principal}))
		c.handOverTo("birch")

		handler = c.comeBack(handler).tellsKeys()
		c.equal(string(must(handler.Request(c.Context(), "a", nil, 0))), "$Principal _path _requestId")
		events := c.comeBack(listener).updates()
		c.equal(values(events, "_event"), "opened opened disconnected reconnected reconnected")
		c.equal(keysIn(events[0], events[4]), "$SessionId _event; $SessionId _event")
	})
}
