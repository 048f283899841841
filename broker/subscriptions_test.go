package broker_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func queriesAndTopics(all []broker.SubscriptionStatus, err error) string {
	var rows []string
	for _, s := range must(all, err) {
		rows = append(rows, fmt.Sprint(s.Query.Text, s.Topics, s.TopicCount))
	}
	return strings.Join(rows, "; ")
}

func TestSubscriptionsAreListedWithTheirQueries(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		ann := w.login("ann/1", persistent)
		for _, oid := range []string{"secret", "open", "left"} {
			root.publish("<key oid='"+oid+"' domain='d'><n/></key>", "x", persistent)
		}
		id := ann.subscribe("//n", persistent, "<filter type='GnuRegexFilter'>x</filter>")
		ann.unSubscribe("left")
		ann.subscribe("domain:none", persistent)
		ann.subscribe("open", persistent)
		w.restart(0)

		ann = w.login("ann/1")
		w.equal(queriesAndTopics(ann.Subscriptions()), "//n[open secret] 2; none[] 0; open[open] 1")
		w.equal(queriesAndTopics(w.login("viewer").ListSubscriptions("all")), "//n[open] 1; none[] 0; open[open] 1")
		first := must(ann.Subscriptions())[0]
		w.equal(first.Session+" "+first.ID+" "+first.Options.Filters[0].Query, "/node/heron/client/ann/1 "+id+" x")
		w.refused(qos.ErrNotAuthorized, errorOf(ann.ListSubscriptions("all")))
		w.refused(qos.ErrNotAuthorized, errorOf(ann.CheckFilter("all")))
	}, withRoles(t, "ann", "read_topic", "viewer", "view_session,read_topic:open"))
}

func TestAListOfSubscriptionsIsBounded(t *testing.T) {
	run(t, func(w *world) {
		ann := w.watch("ann", "//n")
		for i := range 1001 {
			ann.publish(fmt.Sprintf("<key oid='%d'><n/></key>", i), "x")
		}
		listed := must(ann.Subscriptions())[0]
		w.equal(fmt.Sprint(len(listed.Topics), listed.TopicCount), "1000 1001")
		ann.subscribe("//key[n]")
		w.refused(qos.ErrOverflowBytes, errorOf(ann.Subscriptions()))
	}, func(c *broker.Config) { c.Limits.ResultBytes = 5000 })
}
