package broker_test

import (
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func TestFigures(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann/1", "<queue maxEntries='7'/>")
		w.login("ann", silent)
		id := c.subscribe("t")
		c.publish("t", "a b", "<topic destroyDelay='5'/>")
		advance(3 * time.Second)
		for command, want := range map[string]string{
			"?uptime":                         "3",
			"/node/heron/?nodeId":             "heron",
			"?numPublish":                     "2",
			"?numUpdate":                      "2",
			"?runlevel=1":                     "9",
			"?version":                        "2.2.1",
			"?startupDate":                    "2000-01-01 00:00:00.000",
			"?serverTimestamp":                "2000-01-01 00:00:03.000",
			"?numClients":                     "1",
			"?clients":                        "ann",
			"?numTopics":                      "2",
			"?topicList":                      "__sys__deadMessage,t",
			"?subscriptionList":               id,
			"?numNodes":                       "1",
			"?maxClients":                     "1000000",
			"client/ann/?sessionList":         "1,-1",
			"client/ann/?numUpdate":           "2",
			"client/ann/?maxSessions":         "10",
			"client/ann/?subjectQueueMaxMsgs": "2147483647",
			"client/ann/session/1/?id":        "/node/heron/client/ann/1",
			"client/ann/1/?cbQueueMaxMsgs":    "7",
			"client/ann/1/?subscribedTopics":  "t",
			"client/ann/1/?connectionState":   "ALIVE",
			"client/ann/-1/?connectionState":  "UNDEF",
			"client/ann/1/?numPublish":        "2",
			"topic/t/?numOfHistoryEntries":    "2",
			"topic/t/?subscribers":            "/node/heron/client/ann/1",
			"topic/t/?destroyDelay":           "5",
			"sysprop/?colour":                 "blue",
			"sysprop/?unset":                  "",
		} {
			if got := c.ask(command); got != want {
				w.Errorf("%s is %q, want %q", command, got, want)
			}
		}
		w.equal(must(c.tryGet("__cmd:?freeMem"))[0].Key.OID, "__cmd:/node/heron/?freeMem")
		dump := c.ask("?dump")
		const topic = "<TopicHandler id='heron/topic/t' state='ALIVE'><uniqueKey>t</uniqueKey>"
		if !strings.Contains(dump, topic) || strings.Contains(dump, c.answer.Secret) {
			w.Errorf("the dump is %s", dump)
		}
	}, func(c *broker.Config) {
		c.Events = nil
		c.Properties = map[string]string{"colour": "blue"}
	})
}

func TestActions(t *testing.T) {
	exitCode := 0
	run(t, func(w *world) {
		root := w.login("root")
		ann := w.watch("ann/1", "t")
		answer := must(root.send("__cmd:client/ann/1/?dispatcherActive", "false"))
		w.equal(answer.State.Info, "/node/heron/client/ann/1/?dispatcherActive=false")
		root.publish("t", "a b")
		w.equal(root.ask("client/ann/1/?clearCallbackQueue"), "2")
		w.equal(root.ask("topic/t/?clearHistoryQueue"), "2")
		root.ask("topic/t/?eraseTopic")
		w.login("ann/1").expect("!")
		root.tell("client/ann/?maxSessions=1")
		w.refused(qos.ErrMaxSessions, errorOf(w.tryLogin("ann", "")))
		root.tell("client/ann/1/?killSession")
		w.equal(ann.isAlive(), false)
		root.tell("sysprop/?colour=red")
		w.equal(root.ask("sysprop/?colour"), "red")
		root.tell("?exit=3")
		w.equal(exitCode, 3)
	}, func(c *broker.Config) { c.Exit = func(code int) { exitCode = code } })
}

func TestMisusedCommands(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann/1")
		c.publish("t", "x")
		for _, command := range []string{
			"",
			"?nosuch",
			"nosuch/?uptime",
			"/node/other/?uptime",
			"client/joe/?uptime",
			"client/ann/2/?id",
			"topic/u/?stateStr",
			"?exit=0",
		} {
			w.refused(qos.ErrIllegalArgument, errorOf(c.tryGet("__cmd:"+command)))
		}
		for _, command := range []string{
			"?uptime=3", "?dumpToFile=x", "topic/t/?eraseTopic", "client/ann/1/?dispatcherActive=maybe", "?exit=soon",
		} {
			w.refused(qos.ErrIllegalArgument, errorOf(c.send("__cmd:"+command, "")))
		}
		for _, options := range []string{
			"", spec("maxEntries=many"), spec("maxSize=1"), spec("maxEntries=-1&waitingDelay=-1"),
		} {
			w.refused(qos.ErrIllegalArgument, errorOf(c.tryGet("__cmd:topic/t/?historyQueueEntries", options)))
		}
	})
}

func TestQueueQueries(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann/1", silent)
		c.publish("t", "a b c", to("ann/1", "joe+"), "<expiration lifeTime='-1'/>")
		for queue, want := range map[string]string{
			"client/ann/1/?cbQueueEntries":    "a b c|a b|c",
			"client/joe/?subjectQueueEntries": "a b c|a b|c",
			"topic/t/?historyQueueEntries":    "c b a|c b|a",
		} {
			read := func(pairs string) string { return c.get("__cmd:"+queue, spec(pairs)) }
			start := time.Now()
			all := read("maxEntries=-1")
			consumed := read("maxEntries=2&amp;consumable=true")
			rest := read("maxEntries=2&waitingDelay=500")
			w.equal(all+"|"+consumed+"|"+rest, want)
			w.equal(time.Since(start), 500*time.Millisecond)
		}
	})
}

func TestAWaitingQueryEndsWithAMessageOrItsSession(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann", silent, "<session timeout='2000'/>")
		other := w.login("joe")
		forever := spec("consumable=true&waitingDelay=-1")
		time.AfterFunc(time.Second, func() { other.publish("t", "a", to("ann")) })
		w.equal(c.get("__cmd:client/ann/?subjectQueueEntries", forever), "a")
		began := time.Now()
		time.AfterFunc(time.Hour, func() { other.get("__cmd:client/ann/?killClient") })
		w.refused(qos.ErrAccessDenied, errorOf(c.tryGet("__cmd:client/ann/?subjectQueueEntries", forever)))
		w.equal(time.Since(began), time.Hour) // the wait has kept it alive
	})
}
