package lock_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/qos"
)

// table is a lock table whose sessions are names, and whose sequences count from 1.
type table struct {
	*lock.Table[string]
	t       *testing.T
	changes []string
}

const perSession = 2

func newTable(t *testing.T) *table {
	tb := &table{t: t}
	var sequence int64
	tb.Table = lock.New(lock.Config[string]{
		PerSession: perSession,
		NextSequence: func() int64 {
			sequence++
			return sequence
		},
		Changed: func(g lock.Grant[string], isHeld bool) {
			state := "released"
			if isHeld {
				state = string(g.Scope)
			}
			tb.changes = append(tb.changes, g.Owner+":"+state)
		},
	})
	return tb
}

func (tb *table) ask(session, name string, scope qos.LockScope) *lock.Call[string] {
	tb.t.Helper()
	call, err := tb.Acquire(session, name, scope)
	if err != nil {
		tb.t.Fatal(err)
	}
	return call
}

// askDoor asks for the lock that most tests are about.
func (tb *table) askDoor(session string) *lock.Call[string] {
	tb.t.Helper()
	return tb.ask(session, "door", qos.SessionScope)
}

// expect compares all locks, each written as "name owner sequence scope +waiting".
func (tb *table) expect(want ...string) {
	tb.t.Helper()
	var got []string
	for _, l := range tb.List() {
		got = append(got, fmt.Sprintf("%s %s %d %s +%d", l.Name, l.Owner, l.Sequence, l.Scope, l.Waiting))
	}
	tb.equal(strings.Join(got, ", "), strings.Join(want, ", "))
	tb.equal(tb.Len(), len(want))
}

// expectEnded wants a call to have ended with a sequence, which is 0 for one that is cancelled.
func (tb *table) expectEnded(call *lock.Call[string], sequence int64) {
	tb.t.Helper()
	select {
	case <-call.Done():
		tb.equal(tb.Conclude(call), sequence)
	default:
		tb.t.Error("the call still waits")
	}
}

func (tb *table) equal(got, want any) {
	tb.t.Helper()
	if got != want {
		tb.t.Errorf("got %#v, want %#v", got, want)
	}
}

func TestALockPassesOnInTheOrderOfAsking(t *testing.T) {
	tb := newTable(t)
	tb.expectEnded(tb.askDoor("ida"), 1)
	bob := tb.askDoor("bob")
	eve := tb.askDoor("eve")
	tb.equal(tb.Release("bob", "door"), false)
	tb.expect("door ida 1 session +2")

	tb.equal(tb.Release("ida", "door"), true)
	tb.expectEnded(bob, 2)
	tb.Release("bob", "door")
	tb.expectEnded(eve, 3)
	tb.Release("eve", "door")
	tb.expect()
	tb.equal(tb.Release("eve", "door"), false)
	changes := strings.Join(tb.changes, " ")
	tb.equal(changes, "ida:session ida:released bob:session bob:released eve:session eve:released")
}

func TestAllCallsOfTheOwnerShareOneGrantWithTheWeakestScope(t *testing.T) {
	tb := newTable(t)
	tb.askDoor("ida")
	first := tb.askDoor("bob")
	tb.askDoor("eve")
	second := tb.ask("bob", "door", qos.ConnectionScope)
	tb.Release("ida", "door")
	tb.expectEnded(first, 2)
	tb.expectEnded(second, 2)
	tb.expectEnded(tb.askDoor("bob"), 2)
	tb.expect("door bob 2 connection +1")

	tb.Release("bob", "door")
	tb.expect("door eve 3 session +0")
}

func TestConcludeTakesOnlyThatCallOutOfTheQueue(t *testing.T) {
	tb := newTable(t)
	tb.askDoor("ida")
	impatient := tb.askDoor("bob")
	tb.askDoor("eve")
	tb.askDoor("bob")
	tb.equal(tb.Conclude(impatient), int64(0))
	tb.Abandon(impatient)
	tb.expect("door ida 1 session +2")
	tb.Release("ida", "door")
	tb.expect("door eve 2 session +1")
}

func TestCancelEndsTheWaitsOfOneSessionAndNoGrant(t *testing.T) {
	tb := newTable(t)
	tb.askDoor("ida")
	bob := tb.askDoor("bob")
	tb.askDoor("bob")
	tb.askDoor("eve")
	tb.equal(tb.Cancel("bob", "door"), 2)
	tb.equal(tb.Cancel("ida", "door"), 0)
	tb.equal(tb.Cancel("bob", "gate"), 0)
	tb.expectEnded(bob, 0)
	tb.expect("door ida 1 session +1")
}

func TestAGrantGoesBackOnceAllItsCallsAreAbandoned(t *testing.T) {
	tb := newTable(t)
	first := tb.askDoor("ida")
	second := tb.askDoor("ida")
	tb.askDoor("bob")
	tb.Abandon(first)
	tb.expect("door ida 1 session +1")
	tb.Abandon(second)
	tb.expect("door bob 2 session +0")
}

func TestALateAbandonLeavesALaterGrantAlone(t *testing.T) {
	tb := newTable(t)
	late := tb.askDoor("ida")
	tb.Release("ida", "door")
	tb.askDoor("ida")
	tb.Abandon(late)
	tb.expect("door ida 2 session +0")
}

func TestARestoredGrantOutlastsAnAbandonedRepeat(t *testing.T) {
	tb := newTable(t)
	tb.Restore(lock.Grant[string]{Name: "door", Owner: "ida", Scope: qos.SessionScope, Sequence: 70})
	repeat := tb.askDoor("ida")
	tb.expectEnded(repeat, 70)
	tb.Abandon(repeat)
	tb.expect("door ida 70 session +0")
	tb.equal(len(tb.Revoke("ida", func(lock.Grant[string]) bool { return true })), 1)
}

func TestTheOwnerOfALostGrantWaitsLikeAnybodyElse(t *testing.T) {
	tb := newTable(t)
	tb.askDoor("ida")
	tb.askDoor("bob")
	lost := tb.List()[0].Grant
	tb.MarkLost(lost)
	tb.equal(tb.changes[len(tb.changes)-1], "ida:lost")
	again := tb.askDoor("ida")
	tb.expect("door ida 1 lost +2")

	tb.Revoke("ida", func(g lock.Grant[string]) bool { return g.Sequence == lost.Sequence })
	tb.MarkLost(lost) // which no longer stands
	tb.expect("door bob 2 session +1")
	tb.Release("bob", "door")
	tb.expectEnded(again, 3)
}

func TestRevokeEndsTheChosenGrantsAndWaits(t *testing.T) {
	tb := newTable(t)
	tb.ask("ida", "door", qos.ConnectionScope)
	tb.ask("bob", "gate", qos.SessionScope)
	tb.ask("bob", "door", qos.ConnectionScope)
	weak := tb.ask("ida", "gate", qos.ConnectionScope)
	tb.ask("ida", "gate", qos.SessionScope)

	lost := tb.Revoke("ida", func(g lock.Grant[string]) bool { return g.Scope == qos.ConnectionScope })
	tb.equal(fmt.Sprint(lost), "[{door ida connection 1}]")
	tb.expectEnded(weak, 0)
	tb.expect("door bob 3 connection +0", "gate bob 2 session +1")
}

func TestTheLimitCountsTheNamesThatASessionHoldsOrAwaits(t *testing.T) {
	tb := newTable(t)
	expectRefusal := func(name string) {
		t.Helper()
		_, err := tb.Acquire("ida", name, qos.SessionScope)
		tb.equal(errors.Is(err, qos.ErrOverflow), true)
	}
	tb.askDoor("bob")
	tb.askDoor("ida")
	tb.askDoor("ida")
	tb.ask("ida", "gate", qos.SessionScope)
	tb.ask("ida", "gate", qos.SessionScope)
	expectRefusal("safe")

	tb.Cancel("ida", "door")
	tb.ask("ida", "safe", qos.SessionScope)
	expectRefusal("door")
	tb.Release("ida", "gate")
	tb.askDoor("ida")
}
