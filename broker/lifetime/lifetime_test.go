package lifetime_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/lifetime"
)

// fixture is a tracker whose sessions are names.
type fixture struct {
	*testing.T
	tracker *lifetime.Tracker[string]
	// acting is read before each expiry is noted. A test may replace it to hold that up.
	acting chan struct{}

	mu      sync.Mutex
	expired []string
}

func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, acting: make(chan struct{})}
		close(f.acting)
		f.tracker = lifetime.NewTracker(func(name string) {
			<-f.acting
			f.mu.Lock()
			defer f.mu.Unlock()
			f.expired = append(f.expired, fmt.Sprint(name, "@", f.tracker.Now()))
		})
		test(f)
	})
}

var noDeadline time.Time

// add lists a session, and watches it with an idle timeout.
func (f *fixture) add(name string, timeout time.Duration) *lifetime.Life[string] {
	life := new(lifetime.Life[string])
	f.tracker.Add(name, life)
	life.Watch(timeout, noDeadline)
	return life
}

// expectExpiries lets a day pass, and compares who has expired when.
func (f *fixture) expectExpiries(want string) {
	f.Helper()
	enginetest.Advance(24 * time.Hour)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.equal(strings.Join(f.expired, " "), want)
}

func (f *fixture) expectLeastRecent(want string) {
	f.Helper()
	name, found := f.tracker.LeastRecent()
	f.equal(name, want)
	f.equal(found, want != "")
}

func (f *fixture) equal(got, want any) {
	f.Helper()
	if got != want {
		f.Errorf("got %v, want %v", got, want)
	}
}

func TestALifeRunsOutOneTimeoutAfterItsLastActivity(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.add("ida", 10*time.Second)
		enginetest.Advance(4 * time.Second)
		ida.Refresh()
		enginetest.Advance(time.Second)
		left, isLimited := ida.Left()
		f.equal(left, 9*time.Second)
		f.equal(isLimited, true)
		f.equal(ida.Expired(), lifetime.Alive)

		f.expectExpiries("ida@14s")
		f.equal(ida.Expired(), lifetime.Idle)
		left, _ = ida.Left()
		f.equal(left, time.Duration(0))
	})
}

func TestTheEarlierOfTimeoutAndDeadlineEndsALife(t *testing.T) {
	run(t, func(f *fixture) {
		deadline := time.Now().Add(12 * time.Second)
		ida := f.add("ida", 0)
		ida.Watch(10*time.Second, deadline)
		f.add("bob", 0).Watch(10*time.Second, deadline)
		f.add("eve", 0).Watch(0, deadline.Add(time.Second))
		enginetest.Advance(5 * time.Second)
		ida.Refresh()
		f.expectExpiries("bob@10s ida@12s eve@13s")
		f.equal(ida.Expired(), lifetime.Absolute)
	})
}

func TestALifeThatIsNotWatchedNeverRunsOut(t *testing.T) {
	run(t, func(f *fixture) {
		_, isLimited := f.add("ida", -1).Left()
		f.equal(isLimited, false)
		f.add("bob", time.Second).Stop()
		f.tracker.Remove(f.add("eve", time.Second))
		f.expectExpiries("")
		f.equal(f.tracker.Len(), 2)
		f.equal(fmt.Sprint(slices.Sorted(slices.Values(f.tracker.All()))), "[bob ida]")
	})
}

func TestANewTimeoutCountsFromTheLastActivity(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.add("ida", time.Hour)
		enginetest.Advance(4 * time.Second)
		ida.Watch(10*time.Second, noDeadline)
		f.equal(ida.Timeout(), 10*time.Second)
		f.expectExpiries("ida@10s")
	})
}

func TestALifeIsActiveUntilItsLastHoldIsReleased(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.add("ida", 10*time.Second)
		releaseFirst := ida.Hold()
		releaseSecond := ida.Hold()
		releaseFirst()
		enginetest.Advance(35 * time.Second)
		f.equal(ida.Idle(), time.Duration(0))
		releaseSecond()
		f.expectExpiries("ida@45s")
	})
}

func TestARefreshSavesAnOverdueLifeIfItsOwnerAsksAgain(t *testing.T) {
	run(t, func(f *fixture) {
		f.acting = make(chan struct{})
		ida := f.add("ida", 10*time.Second)
		enginetest.Advance(11 * time.Second)
		f.equal(fmt.Sprint(f.tracker.Overdue()), "[ida]")

		ida.Refresh()
		f.equal(ida.Expired(), lifetime.Alive)
		close(f.acting)
		synctest.Wait()
		f.equal(len(f.tracker.Overdue()), 0)
		f.expectExpiries("ida@11s ida@21s")
	})
}

func TestTheLeastRecentFollowsRefreshesHoldsAndRemovals(t *testing.T) {
	run(t, func(f *fixture) {
		f.expectLeastRecent("")
		lives := make(map[string]*lifetime.Life[string])
		for _, name := range []string{"ida", "bob", "eve", "joe"} {
			lives[name] = f.add(name, 0)
			enginetest.Advance(time.Second)
		}
		f.expectLeastRecent("ida")
		lives["ida"].Refresh()
		f.expectLeastRecent("bob")

		enginetest.Advance(time.Second)
		defer lives["bob"].Hold()()
		f.expectLeastRecent("eve")
		f.tracker.Remove(lives["joe"])
		f.tracker.Remove(lives["eve"])
		f.expectLeastRecent("ida")
	})
}

func TestARestoredLifeGoesOnWhereTheClockHasStopped(t *testing.T) {
	run(t, func(f *fixture) {
		f.tracker.Continue(time.Minute)
		ida := new(lifetime.Life[string])
		f.tracker.AddActiveAt("ida", ida, 53*time.Second)
		ida.Watch(10*time.Second, noDeadline)
		f.equal(ida.LastActive(), 53*time.Second)
		f.expectExpiries("ida@1m3s")
	})
}
