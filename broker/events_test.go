package broker_test

import (
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestTheShippedEvents(t *testing.T) {
	run(t, func(w *world) {
		logins := w.watch("logins", qos.LoginOID)
		users := w.login("users")
		users.subscribe(qos.UserListOID)
		logins.updates()
		ann := w.login("ann/7", "<clientProperty name='__remoteProperties'>true</clientProperty>",
			"<clientProperty name='room'>12</clientProperty><clientProperty name='_subjectId'>forged</clientProperty>")
		event := logins.expect("client/*/session/*/event/connect")
		for property, want := range map[string]string{
			"_subjectId":       "ann",
			"_publicSessionId": "7",
			"_absoluteName":    "/node/heron/client/ann/7",
			"_nodeId":          "heron",
			"room":             "12",
		} {
			w.equal(values(event, property), want)
		}
		w.check(ann.Disconnect(qos.Disconnect{}))
		users.expect("ann,logins,users logins,users")
		w.equal(users.get(qos.LoginOID), "")
	})
}

func TestEventTypes(t *testing.T) {
	for eventType, want := range map[string]string{
		"client/ann/session/1/event/connect":        "Login of client/ann/1",
		"client/*/session/2/event/connect":          "",
		"client/ann/session/*/event/callbackState":  "The callback of client/ann/1 is now ALIVE",
		"client/*/session/*/event/remoteProperties": "New remote properties of client/ann/1",
		"client/ann/session/*/event/subscribe":      "client/ann/1 has subscribed to exact:t",

		"topic/t/event/unSubscribe": "client/ann/1 has unsubscribed from exact:t",
		"topic/t/event/alive":       "The topic t is alive",
		"topic/*/event/dead":        "The topic t is dead",

		"client/ann/session/*/queue/callback/event/threshold.3": "The queue of client/ann/1 holds 3 messages, " +
			"in 0% of its bytes",

		"client/joe/queue/subject/event/threshold.2": "The queue of client/joe holds 2 messages, in 0% of its bytes",
		"topic/*/queue/history/event/threshold.20%":  "The history of t holds 2 of 10 messages",

		"heartbeat.400": "Heartbeat Heartbeat",
		"service/RunlevelManager/event/startupRunlevel9": "The broker has started",

		"logging/warning/*": "an unknown filter lets everything pass type=Odd version=1.0",
	} {
		run(t, func(w *world) {
			root := w.watch("root", qos.EventOID)
			ann := w.login("ann/1", paused)
			ann.subscribe("t", "<filter type='Odd'/>")
			ann.publish("t", "a b", to("joe+"), "<expiration lifeTime='-1'/>")
			ann.erase("t")
			ann.publish(qos.RemotePropertiesOID, "set")
			advance(time.Second)
			if got := root.expect(want); len(got) > 0 {
				w.equal(values(got[:1], "_eventType"), eventType)
			}
		}, withEvents(eventType, "publish.content=$_{summary}"))
	}
}

func TestAnEntryChoosesKeyQoSAndContent(t *testing.T) {
	run(t, func(w *world) {
		w.equal(w.login("ann/3").get("door"), "ann #3 at heron, $_{other}")
	}, withEvents("client/*/session/*/event/connect",
		`"publish.key=<key oid='door'/>", "publish.content=$_{loginName} #$_{pubSessionId} at $_{nodeId}, $_{other}"`))
}

func TestABadEntryStopsTheStart(t *testing.T) {
	for _, rule := range []broker.EventRule{
		{Types: "client/ann/event/wave"}, {Types: "heartbeat.1000", Destination: "publish.colour=red"},
	} {
		config := broker.DefaultConfig()
		rule.Name = "door"
		config.StoreFile = t.TempDir() + "/db"
		config.Events = []broker.EventRule{rule}
		if _, err := broker.Open(config); err == nil || !strings.Contains(err.Error(), `"door"`) {
			t.Errorf("%v: got %v", rule, err)
		}
	}
}
