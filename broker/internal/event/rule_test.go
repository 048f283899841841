package event_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/qos"
)

const anyLogin = "client/*/session/*/event/connect"

var (
	ida   = qos.SessionName{Login: "ida", ID: 2}
	tide  = &qos.Key{OID: "sea/tide"}
	login = event.Event{Kind: event.Connect, Client: ida}
	heron = event.Node{ID: "heron", Version: "1.2", ClientList: func() string { return "bob,ida" }}
)

func rule(types, destination string) *event.Rule {
	return enginetest.Must(event.ParseRule(types, destination, qos.NewReader()))
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWhichEventsATypeCovers(t *testing.T) {
	subscribe := event.Event{Kind: event.Subscribe, Client: ida, Topic: tide}
	queued := func(amount, limit int64) event.Event {
		return event.Event{Kind: event.CallbackThreshold, Client: ida, Amount: amount, Limit: limit}
	}
	filled := func(before, after float64) event.Event {
		return event.Event{Kind: event.CallbackThreshold, Client: ida, FillBefore: before, Fill: after}
	}
	const threshold = "client/*/session/*/queue/callback/event/threshold."
	for _, c := range []struct {
		eventType string
		event     event.Event
		want      bool
	}{
		{anyLogin, login, true},
		{anyLogin, subscribe, false},
		{"client/ida/2/event/connect", login, true},
		{"client/ida/session/-2/event/connect", login, false},
		{"client/bob/session/*/event/connect", login, false},
		{"client/ida/session/*/event/subscribe", subscribe, true},
		{"topic/sea/tide/event/subscribe", subscribe, true},
		{"topic/sea/event/subscribe", subscribe, false},
		{"topic/sea/event/subscribe", event.Event{Kind: event.Subscribe}, false},
		{"topic/*/event/dead", event.Event{Kind: event.TopicDead, Topic: tide}, true},
		{threshold + "3", queued(3, 10), true},
		{threshold + "3", queued(4, 10), false},
		{threshold + "25%", queued(2, 10), false},
		{threshold + "25%", queued(3, 10), true},
		{threshold + "25%", queued(4, 10), false},
		{threshold + "25%", filled(0.1, 0.2), false},
		{threshold + "25%", filled(0.2, 0.25), true},
		{threshold + "25%", filled(0.25, 0.3), false},
		{"heartbeat.500", event.Event{Kind: event.Heartbeat, Amount: 500}, true},
		{"heartbeat.500", event.Event{Kind: event.Heartbeat, Amount: 1000}, false},
		{"logging/severe/*", event.Event{Kind: event.LogError}, true},
		{"logging/warning/*", event.Event{Kind: event.LogError}, false},
	} {
		if _, got := rule(c.eventType, "").Match(&c.event); got != c.want {
			t.Errorf("%s covers %+v: got %v", c.eventType, c.event, got)
		}
	}
}

func TestTheFirstTypeThatCoversAnEventNamesIt(t *testing.T) {
	eventType, _ := rule(` "heartbeat.500", client/ida/*/event/connect,,`+anyLogin, "").Match(&login)
	equal(t, eventType, "client/ida/*/event/connect")
}

func TestMistakesInARuleAreNamed(t *testing.T) {
	for _, c := range []struct{ types, destination, want string }{
		{" , ", "", "no event type"},
		{anyLogin + "ed", "", "is not an event type"},
		{"heartbeat.5", "", "is not an event type"},
		{anyLogin, "door", `not "door"`},
		{anyLogin, "door, publish.content=x", `not "door, `},
		{anyLogin, "publish.kye=x", "not publish.kye="},
		{anyLogin, "publish.key=<key", string(qos.ErrMalformed)},
	} {
		_, err := event.ParseRule(c.types, c.destination, qos.NewReader())
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q to %q gives the error %v, want one with %q", c.types, c.destination, err, c.want)
		}
	}
}

func TestADestinationSetsTopicAndContent(t *testing.T) {
	for destination, want := range map[string]string{
		"":                   qos.EventOID + " " + anyLogin,
		"publish.key=<key/>": qos.EventOID + " " + anyLogin,
		`publish.content=a, b,publish.key=<key oid='door'/>`:           "door a, b",
		`"publish.key=<key oid='door'/>", "publish.content=a, "b"" , `: `door a, "b"`,
		"publish.content=$_{loginName}/$_{pubSessionId}@$_{nodeId}":    qos.EventOID + " ida/2@heron",
		"publish.content=$_{clientList} $_{versionInfo} $_{unknown}":   qos.EventOID + " bob,ida 1.2 $_{unknown}",
		"publish.content=$_{summary}":                                  qos.EventOID + " Login of client/ida/2",
	} {
		unit := rule(anyLogin, destination).Unit(login, anyLogin, heron)
		equal(t, unit.Key.OID+" "+string(unit.Content), want)
	}
}

func TestAClientsPropertiesCannotReplaceTheBrokers(t *testing.T) {
	r := rule(anyLogin, "publish.qos=<qos><clientProperty name='site'>coast</clientProperty></qos>")
	e := login
	e.Remote = qos.Properties{qos.StringProperty("_subjectId", "root"), qos.StringProperty("colour", "red")}
	properties := r.Unit(e, anyLogin, heron).QoS.Properties
	equal(t, properties.Value("_subjectId"), "ida")
	equal(t, properties.Value("colour"), "red")
	equal(t, properties.Value("site"), "coast")
	equal(t, r.Unit(login, anyLogin, heron).QoS.Properties.Value("colour"), "")
}

func TestASubscribeEventTellsTheQueryAndTheTopic(t *testing.T) {
	e := event.Event{Kind: event.Subscribe, Client: ida, Topic: tide, Query: qos.Query{Type: qos.XPath, Text: "//sea"}}
	properties := rule(anyLogin, "").Unit(e, "", heron).QoS.Properties
	equal(t, properties.Value("_url"), "xpath://sea")
	equal(t, properties.Value("_oid"), "sea/tide")
	equal(t, properties.Value("_absoluteName"), "/node/heron/client/ida/2")
}

func TestRulesTellWhatTheyWant(t *testing.T) {
	rules := event.Rules{rule("heartbeat.500,"+anyLogin, ""), rule("heartbeat.2000,heartbeat.500", "")}
	equal(t, rules.Wants(event.Connect), true)
	equal(t, rules.Wants(event.Disconnect), false)
	equal(t, fmt.Sprint(rules.Heartbeats()), "[500ms 2s]")
}
