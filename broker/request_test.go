package broker_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/qos"
)

func (c *client) answerWith(respond func(qos.Update) []byte) {
	c.onUpdate(func(_ context.Context, u qos.Update) error {
		return errorOf(c.Respond(u.QoS.Properties.Value("_requestId"), respond(u)))
	})
}

// serving answers with its own name, the path, and the sender's principal if it sees that.
func (w *world) serving(name string, paths ...string) *client {
	c := w.login(name)
	c.answerWith(func(u qos.Update) []byte {
		return []byte(c.Name().Login + ":" + u.QoS.Properties.Value("_path") + ":" + u.QoS.Properties.Value(qos.Principal))
	})
	for _, path := range paths {
		must(c.Handle(path))
	}
	return c
}

func TestARequestGoesToTheLongestPrefixInTurns(t *testing.T) {
	run(t, func(w *world) {
		root := w.serving("root", "/")
		ann := w.serving("ann", "a")
		w.serving("joe", "a/")
		ask := func(paths string) (answers string) {
			for path := range strings.FieldsSeq(paths) {
				answers += string(must(root.Request(w.Context(), path, nil, time.Second))) + " "
			}
			return answers
		}
		w.equal(ask("a/b a a/c ab a/secret"), "ann:a/b: joe:a: ann:a/c: root:ab:root joe:a/secret: ")
		w.equal(ask("a/secret"), "joe:a/secret: ")
		w.equal(must(ann.Handle("a")), false)
		w.equal(must(ann.Unhandle("a")), true)
		w.equal(ask("a a"), "joe:a: joe:a: ")
	}, withRoles(t, "ann", "register_handler:a,none:a/secret", "joe", "register_handler"))
}

func TestEachFailureOfARequestIsPromptAndDistinct(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann", "<session timeout='100'/>")
		joe := w.login("joe")
		dead := w.watch("root", qos.DeadMessageOID)
		ask := func() error { return errorOf(ann.Request(w.Context(), "p", nil, time.Second)) }
		w.refused(qos.ErrNoHandler, ask())
		w.refused(qos.ErrNoCallback, errorOf(w.login("kim", silent).Handle("p")))
		must(joe.Handle("p"))
		joe.onUpdate(func(_ context.Context, u qos.Update) error {
			w.equal(must(dead.Respond(u.QoS.Properties.Value("_requestId"), nil)), false)
			return nil
		})
		w.refused(qos.ErrResponseTimeout, ask())
		w.equal(must(joe.Respond(joe.updates()[0].QoS.Properties.Value("_requestId"), nil)), false)

		began := time.Now()
		joe.onUpdate(func(_ context.Context, u qos.Update) error {
			return errorOf(joe.FailRequest(u.QoS.Properties.Value("_requestId"), "no"))
		})
		w.equal(ask().Error(), "user.update.error: no")
		joe.onUpdate(func(context.Context, qos.Update) error { return qos.ErrUpdate })
		w.refused(qos.ErrRequestFailed, ask())
		joe.onUpdate(func(context.Context, qos.Update) error { return joe.Disconnect(qos.Disconnect{}) })
		w.refused(qos.ErrResponderGone, ask())
		w.refused(qos.ErrNoHandler, ask())
		w.equal(time.Since(began), time.Duration(0))
		dead.expect("")
	})
}

func TestEachSelectedSessionYieldsOneOutcome(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		w.serving("ann")
		w.login("joe", silent)
		late := w.login("kim/1", paused)
		var outcomes []string
		for _, r := range must(root.RequestSessions(w.Context(), `$Principal ne "root"`, "p", nil, time.Second)) {
			outcomes = append(outcomes, string(r.Content))
			if r.Err != nil {
				outcomes[len(outcomes)-1] = string(qos.AsError(r.Err, "").Code)
			}
		}
		w.equal(strings.Join(outcomes, " "), "ann:p:root user.subscribe.noCallback communication.responseTimeout")
		late.tell("client/kim/1/?dispatcherActive=true")
		late.expect("")
	})
}

func TestARequestInAQueueIsHiddenFromOthers(t *testing.T) {
	run(t, func(w *world) {
		const entries = "__cmd:client/ann/1/?cbQueueEntries"
		ann := w.login("ann/1", paused)
		root := w.login("root")
		go func() { _, _ = root.RequestSessions(w.Context(), `$Principal is "ann"`, "p", []byte("secret"), 0) }()
		advance(time.Second)
		w.equal(root.get(entries, spec("")), "")
		w.equal(ann.get(entries, spec("")), "secret")
	})
}

func TestARequestThatIsDroppedFromAQueueFails(t *testing.T) {
	for name, drop := range map[string]func(root *client){
		"discardOldest":      func(root *client) { root.publish("news", "a b") },
		"clearCallbackQueue": func(root *client) { root.ask("client/clerk/1/?clearCallbackQueue") },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				clerk := w.login("clerk/1", "<queue relating='callback' maxEntries='2' onOverflow='discardOldest'/>", paused)
				root := w.login("root")
				clerk.subscribe("news")
				must(clerk.Handle("p"))
				outcome := make(chan error, 1)
				go func() { outcome <- errorOf(root.Request(w.Context(), "p", nil, time.Hour)) }()
				synctest.Wait()
				drop(root)
				w.refused(qos.ErrRequestFailed, <-outcome)
			})
		})
	}
}
