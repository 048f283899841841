package broker_test

import (
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestAMisspeltFilterIsRefused(t *testing.T) {
	run(t, func(w *world) {
		const misspelt = "<filter type='SQL92Filter'>a = 1</filter>"
		c := w.login("ann/1")
		w.refused(qos.ErrUserConfiguration, errorOf(c.trySubscribe("t", misspelt)))
		w.refused(qos.ErrUserConfiguration, errorOf(c.tryGet("t", misspelt)))

		options := qos.NewSubscribe()
		options.Filters = []qos.Filter{{Type: "SQL92Filter", Query: "a = 1"}}
		w.refused(qos.ErrUserConfiguration, errorOf(w.login("root").SubscribeSessions("all", qos.Query{Text: "t"}, options)))
	})
}

func TestAStoredSubscriptionWithAMisspeltFilterIsRestored(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", persistent, paused).subscribe("t", persistent, "<filter type='Sql92Filter'>a = 1</filter>")
		w.restartWith("UPDATE subscriptions SET qos = replace(qos, 'Sql92', 'SQL92')")
		w.login("joe").publish("t", "unfiltered")
		w.login("ann/1", persistent).expect("unfiltered")
	})
}
