package broker_test

import (
	"database/sql"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

const persistent = "<persistent/>"

func TestAPersistentSessionComesBackWithItsQueue(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", patient, "<session timeout='60000'/>")
		transient := w.login("joe/1")
		id := ann.subscribe("//n", persistent, "<filter type='ContentLenFilter'>4</filter>")
		ann.subscribe("other")
		ann.onUpdate(neverAnswer)
		transient.publish("<key oid='t'><n/></key>", "held", persistent)
		ann.expect("held")
		transient.publish("t", "next", persistent)
		transient.publish("t", "lost")
		transient.publish("t", "max", persistent, "<priority>9</priority>")
		transient.publish("t", "old", persistent, "<expiration lifeTime='1000' forceDestroy='true'/>")
		w.restart(time.Hour)

		w.equal(ann.isAlive(), true)
		w.equal(transient.isAlive(), false)
		publisher := w.login("joe/1")
		publisher.publish("t", "new filtered")
		publisher.publish("other", "no")
		back := w.login("", "<session sessionId='"+ann.answer.Secret+"'/>")
		got := back.expect("max held next new")
		w.equal(got[1].Redeliver, 1)
		w.equal(got[2].Redeliver, 0)
		w.equal(got[3].SubscriptionID, id)
		w.equal(back.answer.Persistent, true)
	})
}

func TestAfterARestartAReconnectByNameGetsANewSecret(t *testing.T) {
	run(t, func(w *world) {
		old := w.login("ann/1", persistent)
		unnamed := w.login("joe", persistent)
		w.restart(0)
		fresh := w.login("ann/1")
		w.equal(fresh.answer.Reconnected, true)
		w.equal(old.isAlive(), false)
		w.equal(w.login("joe").Name().ID, unnamed.Name().ID-1)
		w.restart(0)
		w.equal(fresh.isAlive(), true)
	})
}

func TestPersistentTopicsKeepKeySettingsHistoryAndExpiry(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann/1")
		c.publish("<key oid='t' domain='d'><n/></key>", "a b", persistent,
			"<topic destroyDelay='7'/>", propose("p", "&lt;"))
		c.publish("t", "brief", persistent, "<expiration lifeTime='1000'/>")
		c.publish("t", "transient")
		c.publish("erased", "x", persistent)
		c.erase("erased")
		before := must(c.tryGet("t", wholeHistory))[1]
		w.restart(2 * time.Second)
		c = w.login("joe")
		w.equal(c.get("//key[n and @domain='d']", wholeHistory), "a b")
		w.equal(c.get("erased"), "")
		w.equal(c.ask("topic/t/?destroyDelay"), "7")
		w.equal(must(c.tryGet("t"))[0].QoSXML(), before.QoSXML())
	})
}

func TestPersistentPtPMessagesOutlastTransientSessions(t *testing.T) {
	run(t, func(w *world) {
		c := w.login("ann/1", paused)
		w.login("ann/2", paused)
		c.publish("t", "user", persistent, to("ann"))
		c.publish("t", "session", persistent, to("ann/2"))
		c.publish("t", "a b", persistent, to("joe+"))
		w.restart(0)
		w.restart(0)
		w.login("ann/3").expect("user")
		w.login("ann/2").expect("session")
		w.login("joe").expect("a b")
	})
}

func TestUnfinishedWorkComesBackMarked(t *testing.T) {
	run(t, func(w *world) {
		taker := w.watch("taker", "jobs")
		taker.publish("jobs", "done", workQueue, persistent)
		taker.expect("done")
		taker.onUpdate(neverAnswer)
		taker.publish("jobs", "open", persistent)
		w.restart(0)
		w.equal(w.watch("next", "jobs").expect("open")[0].Redeliver, 1)
	})
}

func TestALongBacklogIsPagedInAndLeavesNoRows(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", paused, "<queue maxEntries='5000'/>")
		want := ""
		ann.subscribe("t", persistent)
		var last broker.Receipt
		for i := range 2500 {
			last = must(ann.Submit(w.unit("t", strconv.Itoa(i), persistent)))
			want += " " + strconv.Itoa(i)
		}
		w.check(last.Wait())
		ann = w.login("ann/1")
		ann.expect(strings.TrimSpace(want))
		ann.erase("t")
		w.check(ann.Disconnect(qos.Disconnect{}))
		w.expectEmptyStore()
	}, func(c *broker.Config) { c.Limits.QueueCacheBytes = 2000 })
}

func TestTheStoredSessionOfARemovedUserIsSuspended(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", persistent, paused)
		ann.subscribe("t", persistent)
		ann.publish("t", "kept", persistent)
		w.setUsers("root")
		w.restart(0)
		w.equal(ann.isAlive(), false)
		w.login("root").publish("t", "withheld", persistent)
		w.setUsers("root\nann")
		w.login("ann/1").expect("kept")
	}, withUsers(t, "ann"))
}

func TestWhatExpiresDuringTheDowntimeIsNotRestored(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", paused)
		ann.subscribe("t", persistent)
		ann.publish("t", "a b", persistent, shortLived)
		ann.publish("t", "c", persistent)
		w.restart(2 * time.Second)
		w.equal(w.login("joe").ask("client/ann/1/?cbQueueNumMsgs"), "1")
		ann = w.login("ann/1")
		ann.expect("c")
		ann.erase("t")
		w.check(ann.Disconnect(qos.Disconnect{}))
		w.expectEmptyStore()
	})
}

func TestAPtPMessageThatAStoredSessionHasIsNotHandedToItAgain(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", paused)
		w.login("ann/2", paused)
		w.login("joe").publish("t", "a b", persistent, to("ann"))
		w.login("ann/1", persistent, paused)
		w.restart(0)
		w.login("ann/1").expect("a b")
	})
}

func TestAMailboxThatWasPartlyForwardedComesBackInOrder(t *testing.T) {
	for _, addressee := range []string{"ann+", "ann/1+"} {
		run(t, func(w *world) {
			w.login("joe").publish("t", "a b c d e", persistent, to(addressee))
			w.login("ann/1", paused, "<queue maxEntries='2'/>")
			w.restart(0)
			w.login("ann/1").expect("a b c d e")
		})
	}
}

// restartWith changes the store's file while the broker is down.
func (w *world) restartWith(statements string) {
	w.check(w.Close())
	db := must(sql.Open("sqlite3", w.config.StoreFile))
	must(db.Exec(statements))
	w.check(db.Close())
	w.open()
}

const damageFirstMessage = "UPDATE messages SET about = 'x' WHERE content = CAST('a' AS BLOB)"

func TestADamagedMessageDiesAndHoldsUpNoOther(t *testing.T) {
	for _, settings := range []string{"", workQueue} {
		run(t, func(w *world) {
			w.login("ann/1", persistent, paused).subscribe("t", persistent, "<local>false</local>")
			w.login("joe").publish("t", "a b c", persistent, settings)
			w.restartWith(damageFirstMessage)
			w.login("ann/1", persistent).expect("b c")

			root := w.login("root")
			rows := root.deadRows("reason LIKE '%damaged%'")
			w.equal(len(rows), 1)
			w.equal(root.replay(""), 0)
			w.equal(must(root.DropDead(w.Context(), "")), 1)
		})
	}
}

func TestAQueueQueryPassesOverADamagedMessage(t *testing.T) {
	run(t, func(w *world) {
		w.login("joe").publish("t", "a b", persistent, to("ann+"))
		w.restartWith(damageFirstMessage)
		root := w.login("root")
		w.equal(root.get("__cmd:client/ann/?subjectQueueEntries", spec("consumable=true")), "b")
		w.equal(len(root.deadRows("")), 1)
	})
}
