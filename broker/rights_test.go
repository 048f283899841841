package broker_test

import (
	"context"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

const blindToVault = `::!get("domain:vault"),subscribe("domain:vault"),erase("domain:vault")`

func TestNoPathLeadsToATopicThatAUserMayNotRead(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root/1")
		spy := w.watch("spy", "gold", "//n", "__sys__Event", qos.DeadMessageOID)
		spy.updates()
		root.publish("<key oid='gold' domain='vault'><n/></key>", "secret")
		root.publish("<key oid='tin'><n/></key>", "open")
		w.equal(sorted(contents(spy.updates())), "open topic/*/event/alive")

		w.equal(spy.get("//n"), "open")
		w.equal(spy.get("//key[../key/@oid='gold']"), "")
		w.refused(qos.ErrNotAuthorized, errorOf(spy.tryGet("gold")))
		w.refused(qos.ErrNotAuthorized, errorOf(spy.tryGet("domain:vault")))
		w.refused(qos.ErrNotAuthorized, errorOf(spy.trySubscribe("gold")))
		w.refused(qos.ErrNotAuthorized, errorOf(spy.tryGet("__cmd:topic/gold/?historyQueueEntries", spec(""))))

		root.onUpdate(func(context.Context, qos.Update) error { return qos.ErrUpdate })
		root.subscribe("//n")
		spy.expect("open") // as a dead message

		root.tell("client/root/1/?dispatcherActive=false")
		root.publish("gold", "secret") // with a key that does not name the domain
		root.publish("tin", "open")
		w.equal(spy.get("__cmd:client/root/1/?callbackQueueEntries", spec("maxEntries=-1&consumable=true")), "open")
		w.equal(spy.erase("//n"), 1)
		w.equal(root.get("gold"), "secret")
	}, withUsers(t, "spy"+blindToVault), withEvents("topic/*/event/alive", ""), withAdmin("spy"))
}

func TestWhatNeedsAdminRights(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root/1")
		ann := w.watch("ann/1", "//__sys__internal")
		root.publish("t", "x")
		for _, command := range []string{
			"?clientList", "?dump", "sysprop/?a", "client/root/?uptime", "client/nobody/?uptime", "topic/t/?stateStr",
		} {
			w.refused(qos.ErrNotAuthorized, errorOf(ann.tryGet("__cmd:"+command)))
		}
		for _, oid := range []string{
			"__cmd:?exit=0", "__cmd:client/root/1/?killSession", "__cmd:client/ann/?maxSessions=99", qos.LoginOID,
		} {
			w.refused(qos.ErrNotAuthorized, errorOf(ann.send(oid, "")))
		}
		w.refused(qos.ErrNotAuthorized, errorOf(ann.trySubscribe(qos.DeadMessageOID)))
		w.refused(qos.ErrNotAuthorized, errorOf(ann.Erase(query(qos.LoginOID), qos.Erase{})))
		w.refused(qos.ErrNotAuthorized, errorOf(ann.tryGet("__cmd:topic/t/?historyQueueEntries", spec("consumable=true"))))
		w.equal(ann.ask("?numClients"), "2")
		w.equal(ann.ask("client/ann/?numSessions"), "1")
		w.equal(ann.get("__cmd:topic/t/?historyQueueEntries", spec("")), "x")

		root.onUpdate(func(context.Context, qos.Update) error { return qos.ErrUpdate })
		root.subscribe("t")
		ann.expect("")
	}, withUsers(t, "ann::!erase(t)"))
}

func TestRightsOfThePasswordFile(t *testing.T) {
	run(t, func(w *world) {
		sensor := w.login("sensor")
		sensor.publish("roof", "12")
		sensor.get(qos.RefreshOID)
		w.refused(qos.ErrNotAuthorized, errorOf(sensor.send("cellar", "12")))
		w.refused(qos.ErrNotAuthorized, errorOf(sensor.send("cellar", "12", to("nobody"))))
		w.refused(qos.ErrNotAuthorized, errorOf(sensor.tryGet("//key")))
		w.refused(qos.ErrNotAuthorized, errorOf(sensor.UnSubscribe(query("roof"), qos.UnSubscribe{})))
		w.refused(qos.ErrAccessDenied, errorOf(w.tryLogin("stranger", "")))
		w.refused(qos.ErrAccessDenied, errorOf(w.tryLogin("sensor", "<session name='root/1'/>")))
	}, withUsers(t, "sensor::publish(roof)"))
}
