package broker_test

import (
	"context"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/xbroker/xbroker/qos"
)

func (c *client) lock(name string, scope qos.LockScope, wait time.Duration) int64 {
	return must(c.AcquireLock(c.w.Context(), name, scope, wait))
}

// await starts a wait without end, and returns once it is listed.
func (c *client) await(ctx context.Context, scope qos.LockScope) <-chan int64 {
	outcome := make(chan int64, 1)
	go func() {
		sequence, _ := c.AcquireLock(ctx, "l", scope, -1)
		outcome <- sequence
	}()
	synctest.Wait()
	return outcome
}

func TestWaitersAreServedInOrderAndStayAlive(t *testing.T) {
	run(t, func(w *world) {
		const brief = "<session timeout='1000'/>"
		ann := w.login("ann")
		joe := w.login("joe", brief)
		kim := w.login("kim", brief)
		lea := w.login("lea", brief)
		first := ann.lock("l", qos.SessionScope, 0)
		w.equal(ann.lock("l", qos.SessionScope, 0), first)
		w.equal(joe.lock("l", qos.SessionScope, 0), int64(0))
		w.equal(joe.lock("l", qos.SessionScope, time.Millisecond), int64(0))
		w.equal(must(joe.ReleaseLock("l")), false)

		ctx, cancel := context.WithCancel(w.Context())
		dropped := joe.await(ctx, qos.SessionScope)
		joes := joe.await(w.Context(), qos.SessionScope)
		leas := lea.await(w.Context(), qos.SessionScope)
		kims := kim.await(w.Context(), qos.SessionScope)
		cancel()
		w.equal(must(lea.CancelLock("l")), 1)
		w.equal(<-dropped, int64(0))
		w.equal(<-leas, int64(0))
		advance(time.Hour)
		w.equal(must(ann.ReleaseLock("l")), true)
		next := <-joes
		w.equal(len(kims), 0)
		w.equal(first < next && next < <-kims, true) // once joe has timed out
	})
}

func TestTheWeakerScopeHolds(t *testing.T) {
	run(t, func(w *world) {
		conn := new(connection)
		ann := must(w.tryLogin("ann/1", "", on(conn)))
		joe := w.login("joe")
		ann.lock("kept", qos.SessionScope, 0)
		ann.lock("lost", qos.ConnectionScope, 0)
		ann.lock("lost", qos.SessionScope, 0)
		joe.lock("l", qos.SessionScope, 0)
		waiting := ann.await(w.Context(), qos.ConnectionScope)
		ann.Interrupted(conn, true)
		w.equal(<-waiting, int64(0))
		w.equal(joe.lock("kept", qos.SessionScope, 0), int64(0))
		w.equal(joe.lock("lost", qos.SessionScope, 0) != 0, true)
	})
}

func TestLocksAndSequencesOutlastARestart(t *testing.T) {
	run(t, func(w *world) {
		kept := w.login("ann/1", persistent).lock("kept", qos.SessionScope, 0)
		lost := w.login("joe").lock("lost", qos.SessionScope, 0)
		w.restart(0) // in which the clock stands still
		w.equal(w.login("kim").lock("lost", qos.SessionScope, 0) > lost, true)
		w.equal(w.login("kim").lock("kept", qos.SessionScope, 0), int64(0))
		w.equal(w.login("ann/1").lock("kept", qos.SessionScope, 0), kept)
	})
}

// lockStep is a grant with its sequence, a release with its result, or a loss.
type lockStep struct {
	session  *client
	sequence int64
	released *bool
}

type lockState struct {
	holder   *client
	sequence int64
}

var lockModel = porcupine.Model{
	Init: func() any { return lockState{} },
	Step: func(before, input, _ any) (bool, any) {
		state := before.(lockState)
		step := input.(lockStep)
		holds := state.holder == step.session
		switch {
		case step.sequence != 0 && holds:
			return step.sequence == state.sequence, state
		case step.sequence != 0:
			return state.holder == nil && step.sequence > state.sequence, lockState{step.session, step.sequence}
		case step.released != nil && *step.released != holds:
			return false, state
		case holds:
			return true, lockState{nil, state.sequence}
		default:
			return true, state
		}
	},
}

// A release is checked against what the session was told, so a grant that a
// cancel had left with an owner who does not know would show.
func TestLockHistoriesAreLinearizable(t *testing.T) {
	var history []porcupine.Operation
	run(t, func(w *world) {
		var mu sync.Mutex
		var now atomic.Int64
		record := func(do func() lockStep) {
			call := now.Add(1)
			if step := do(); step.session != nil {
				mu.Lock()
				defer mu.Unlock()
				history = append(history, porcupine.Operation{Input: step, Call: call, Return: now.Add(1)})
			}
		}
		var workers sync.WaitGroup
		for i := range uint64(6) {
			workers.Go(func() { contend(w, "user"+strconv.FormatUint(i, 10), rand.New(rand.NewPCG(i, 6)), record) })
		}
		workers.Wait()
	})
	grants := 0
	for _, op := range history {
		grants += int(min(op.Input.(lockStep).sequence, 1))
	}
	if grants < 200 || !porcupine.CheckOperations(lockModel, history) {
		t.Errorf("%d operations with %d grants are too few, or not linearizable", len(history), grants)
	}
}

// contend has a user take, release and lose one lock at random, and records each step.
func contend(w *world, user string, random *rand.Rand, record func(func() lockStep)) {
	const options = "<session timeout='20'/>"
	conn := new(connection)
	c := must(w.tryLogin(user, options, on(conn)))
	for range 500 {
		record(func() lockStep {
			ctx, cancel := context.WithTimeout(w.Context(), time.Duration(1+random.IntN(8))*time.Millisecond)
			defer cancel()
			if random.IntN(4) == 0 {
				canceller := c
				time.AfterFunc(time.Millisecond, func() { _, _ = canceller.CancelLock("l") })
			}
			wait := time.Duration(random.IntN(8)-1) * time.Millisecond
			sequence, _ := c.AcquireLock(ctx, "l", qos.ConnectionScope, wait)
			if sequence == 0 {
				return lockStep{}
			}
			return lockStep{session: c, sequence: sequence}
		})
		time.Sleep(time.Duration(random.IntN(3)) * time.Millisecond)
		record(func() lockStep {
			step := lockStep{session: c}
			switch random.IntN(20) {
			case 0:
				time.Sleep(25 * time.Millisecond)
				c = must(w.tryLogin(user, options, on(conn)))
			case 1:
				c.Interrupted(conn, true)
				c.Interrupted(conn, false)
			case 2:
				c.Dropped(conn)
				c = must(w.tryLogin(user, options, on(conn)))
			case 3:
				return lockStep{}
			default:
				step.released = new(must(c.ReleaseLock("l")))
			}
			return step
		})
	}
	record(func() lockStep { return lockStep{session: c, released: new(must(c.ReleaseLock("l")))} })
}

func TestALockOfAConnectionDoesNotPassToTheNext(t *testing.T) {
	run(t, func(w *world) {
		must(w.tryLogin("ida/1", "", on(new(connection)))).lock("l", qos.ConnectionScope, 0)
		must(w.tryLogin("ida/1", "", on(new(connection)))) // before the broker has seen the break
		w.equal(w.login("bob").lock("l", qos.SessionScope, 0) != 0, true)
	})
}

func TestTheLossOfALockIsToldThoughTheQueueIsFull(t *testing.T) {
	run(t, func(w *world) {
		ida := w.login("ida", "<queue relating='callback' maxEntries='1'/>",
			"<callback retries='-1' delay='1000' pingInterval='1000'/>")
		ida.subscribe("news")
		ida.lock("l", qos.ConnectionScope, 0)
		ida.setOutage(true)
		w.login("bob").publish("news", "a")
		advance(2 * time.Second)
		ida.setOutage(false)
		advance(time.Minute)
		w.equal(strings.TrimSpace(values(ida.updates(), qos.LockProperty)), "l")
	})
}

func TestARestartTakesTheLocksOfAUserWhoIsNoLongerAdmitted(t *testing.T) {
	run(t, func(w *world) {
		w.login("eve/1", "<persistent/>").lock("l", qos.SessionScope, 0)
		w.setUsers("root")
		w.restart(0)
		w.equal(w.login("root").lock("l", qos.SessionScope, 0) != 0, true)
		w.setUsers("eve\nroot")
		w.check(w.Reload(w.config.Auth.Policy))
		w.equal(values(w.login("eve/1", "<persistent/>").updates(), qos.LockProperty), "l")
	}, withUsers(t, "eve"), withAdmin("eve"))
}
