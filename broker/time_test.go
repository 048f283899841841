package broker_test

import (
	"database/sql"
	"testing"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// restartAfterAFastClock makes the store look as if the clock had been a year ahead.
func (w *world) restartAfterAFastClock() {
	advance(0)
	w.check(w.Close())
	db := must(sql.Open("sqlite3", w.config.StoreFile))
	for _, statement := range []string{
		"UPDATE messages SET received = received + ?1, arrived = arrived + ?1",
		"UPDATE entries SET message = message + ?1, queued = queued + ?1",
		"UPDATE dead SET message = message + ?1, died = died + ?1",
		"UPDATE sessions SET created = created + ?1, started = started + ?1",
	} {
		must(db.Exec(statement, int64(365*24*time.Hour)))
	}
	w.check(db.Close())
	w.open()
}

func TestARunWithAWrongClockSpoilsNoLaterOne(t *testing.T) {
	const anHour = "<session absoluteTimeout='3600000'/>"
	run(t, func(w *world) {
		early := w.login("early/1", persistent, paused, anHour, roomForOne)
		early.subscribe("t", persistent)
		early.publish("t", "a dead", persistent)
		early.publish("brief", "old", persistent, shortLived)
		w.restartAfterAFastClock()

		late := w.login("late/1", anHour)
		answer := must(late.send("t", "b", persistent, shortLived))
		w.equal(time.Since(time.Unix(0, answer.Received)).Round(time.Millisecond), time.Duration(0))
		w.equal(late.get("t", wholeHistory), "a dead b")
		advance(2 * time.Second)
		w.equal(late.get("t", wholeHistory), "a dead")
		w.equal(late.get("brief"), "")
		advance(time.Hour)
		w.equal(early.isAlive() || late.isAlive(), false)
		advance(8 * 24 * time.Hour)
		w.equal(w.Figures().KeptDead, int64(0))
	})
}

const anIdleMinute = "<session timeout='60000'/>"

func TestIdleTimeAddsUpAcrossRestartsAndDowntimeDoesNotCount(t *testing.T) {
	for _, stop := range []func(*world){(*world).crash, func(w *world) { w.restart(time.Hour) }} {
		run(t, func(w *world) {
			idle := w.login("idle/1", persistent, anIdleMinute)
			busy := w.login("busy/1", persistent, anIdleMinute)
			for round := range 8 {
				advance(10 * time.Second)
				if round < 5 {
					w.equal(idle.isAlive(), true)
				}
				must(must(w.Session(busy.answer.Secret)).Properties())
				stop(w)
			}
			w.equal(idle.isAlive(), false)
			advance(59 * time.Second)
			w.equal(busy.isAlive(), true)
		})
	}
}

func TestIdleTimeAddsUpAcrossFailOvers(t *testing.T) {
	runCluster(t, func(c *cluster) {
		idle := c.login("idle/1", persistent, anIdleMinute)
		for _, leader := range []string{"birch", "ash", "birch", "ash"} {
			c.equal(idle.isAlive(), true)
			advance(18 * time.Second)
			c.failOverTo(leader)
		}
		c.equal(idle.isAlive(), false)
	})
}

func TestAWaitingCallIsActivityThatOutlastsACrash(t *testing.T) {
	run(t, func(w *world) {
		waiting := w.login("ann/1", persistent, anIdleMinute)
		waiting.configure("t", "<topic destroyDelay='-1'/>")
		ended := make(chan error)
		go func() {
			ended <- errorOf(waiting.tryGet("__cmd:topic/t/?historyQueueEntries", spec("waitingDelay=-1")))
		}()
		advance(time.Hour)
		w.crash()
		w.refused(qos.ErrCommunication, <-ended)
		advance(50 * time.Second)
		w.equal(waiting.isAlive(), true)
	})
}

func TestIdleTimeAddsUpForASessionOfTheFirstFormat(t *testing.T) {
	run(t, func(w *world) {
		ann := w.login("ann/1", persistent, paused, "<session timeout='60000'/>")
		w.restartWith("UPDATE sessions SET started = NULL, active = NULL; DELETE FROM counters WHERE name = 'uptime'")
		advance(40 * time.Second)
		w.restart(0)
		advance(30 * time.Second)
		w.equal(ann.isAlive(), false)
	})
}
