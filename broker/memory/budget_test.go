package memory_test

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker/memory"
	"github.com/xbroker/xbroker/qos"
)

const percent = 1 << 20

// heap is a gauge that the test fills. Its cache goes once memory is tight.
type heap struct {
	*memory.Budget
	held, cache, garbage, live atomic.Int64

	mu     sync.Mutex
	states []string
}

func (h *heap) Used() int64 { return h.held.Load() + h.cache.Load() + h.garbage.Load() }
func (h *heap) Live() int64 { return h.live.Load() }

func (h *heap) Collect() {
	h.garbage.Store(0)
	h.live.Store(h.Used())
}

func (h *heap) changed(state memory.State) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.states = append(h.states, state.String())
	h.garbage.Add(h.cache.Swap(0))
}

func (h *heap) free(bytes int64) {
	h.held.Add(-bytes)
	h.garbage.Add(bytes)
}

func (h *heap) expectStates(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	h.mu.Lock()
	defer h.mu.Unlock()
	if got := strings.Join(h.states, " "); got != want {
		t.Errorf("the states were %q, want %q", got, want)
	}
}

func (h *heap) expect(t *testing.T, need memory.Need, isAdmitted bool) {
	t.Helper()
	err := h.Admit(need)
	isRefused := errors.Is(err, qos.ErrOverflow) && strings.Contains(err.Error(), "limits.memory")
	if isAdmitted && err != nil || !isAdmitted && !isRefused {
		t.Errorf("the need %d has met %v", need, err)
	}
}

func run(t *testing.T, test func(t *testing.T, h *heap)) {
	synctest.Test(t, func(t *testing.T) {
		h := new(heap)
		h.Budget = memory.New(memory.Config{Limit: 100 * percent, Gauge: h, Changed: h.changed})
		go h.Run(t.Context().Done())
		test(t, h)
	})
}

func TestGarbageAndCachesGoBeforeAnythingIsRefused(t *testing.T) {
	run(t, func(t *testing.T, h *heap) {
		h.held.Store(10 * percent)
		h.garbage.Store(80 * percent)
		h.expect(t, memory.ToGrow, true)
		h.expectStates(t, "")

		h.held.Store(68 * percent)
		h.cache.Store(12 * percent)
		h.expect(t, memory.ToGrow, true)
		h.expectStates(t, "tight")
	})
}

func TestPublishersAreRefusedFirstAndAdministratorsLast(t *testing.T) {
	run(t, func(t *testing.T, h *heap) {
		h.held.Store(80 * percent)
		h.expect(t, memory.ToGrow, false)
		h.expect(t, memory.ToWork, true)
		h.held.Store(88 * percent)
		time.Sleep(time.Minute)
		h.expect(t, memory.ToWork, false)
		h.expect(t, memory.ToAdminister, true)
		h.expectStates(t, "tight full")

		h.free(80 * percent)
		h.NoteFreed()
		h.expect(t, memory.ToGrow, true)
		h.expectStates(t, "tight full ok")
	})
}

func TestAPublisherWaitsOnlyWhileConsumersMakeProgress(t *testing.T) {
	for _, c := range []struct {
		name          string
		freedEachStep int64
		steps         int
		isAdmitted    bool
		least, most   time.Duration
	}{
		{"no consumer", 0, 0, false, time.Second, 2 * time.Second},
		{"a slow one", percent, 20, true, 3 * time.Second, 4 * time.Second},
		{"one that stops", percent, 4, false, 2 * time.Second, 4 * time.Second},
		{"one that frees nothing", 0, 100, false, 10 * time.Second, 20 * time.Second},
	} {
		run(t, func(t *testing.T, h *heap) {
			h.held.Store(80 * percent)
			var consuming sync.WaitGroup
			consuming.Go(func() {
				for range c.steps {
					time.Sleep(time.Second / 2)
					h.free(c.freedEachStep)
					h.NoteProgress()
				}
			})
			began := time.Now()
			h.expect(t, memory.ToGrow, c.isAdmitted)
			if waited := time.Since(began); waited < c.least || waited > c.most {
				t.Errorf("%s: the publisher has waited %v", c.name, waited)
			}
			consuming.Wait()
		})
	}
}

func TestTheEndOfAShortageIsNoticedWithoutAPublisher(t *testing.T) {
	run(t, func(t *testing.T, h *heap) {
		h.held.Store(80 * percent)
		h.expect(t, memory.ToGrow, false)
		h.free(80 * percent)
		time.Sleep(3 * time.Second)
		h.expectStates(t, "tight full ok")
	})
}
