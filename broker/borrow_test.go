package broker_test

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/qos"
)

func whenLive(rule string) string {
	return "<clientProperty name='" + qos.WhenLiveProperty + "'>" + rule + "</clientProperty>"
}

func TestALoginCanAvoidALiveSession(t *testing.T) {
	run(t, func(w *world) {
		owner := w.watch("ann/1", "t")
		visitor := w.login("ann/1", whenLive(qos.AvoidSession))
		w.equal(visitor.Name().ID < 0, true)
		visitor.publish("t", "a")
		w.check(visitor.Disconnect(qos.Disconnect{}))
		owner.expect("a")
		w.equal(w.login("ann/2", whenLive(qos.AvoidSession)).Name().ID, int64(2))
	})
}

func TestABorrowedSessionKeepsItsSettingsAndOutlastsTheBorrower(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", "<session timeout='0'/>").subscribe("t")
		borrower := w.login("ann/1", whenLive(qos.BorrowSession), anIdleMinute, roomForOne, "<ptp>false</ptp>")
		borrower.setOutage(true)
		joe := w.login("joe")
		joe.publish("t", "a b")
		joe.publish("u", "c", to("ann/1"))
		advance(time.Hour)
		w.login("ann/1").expect("a b c")
	})
}

func TestASessionCanBeBorrowedByItsSecret(t *testing.T) {
	run(t, func(w *world) {
		owner := w.login("ann/1", persistent, "<session timeout='0'/>")
		secret := "<session sessionId='" + owner.answer.Secret + "'/>"
		borrower := w.login("ann/1", secret, "<clientProperty name='__whenLive'>borrow</clientProperty>")
		w.equal(borrower.answer.Timeout, time.Duration(0))
		w.equal(borrower.answer.Callback.Retries, int64(-1))
	})
}
