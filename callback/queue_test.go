package callback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

func TestPingsFillOnlySilence(t *testing.T) {
	run(t, func(r *rig) {
		r.attach(func(c *qos.Callback) { c.PingInterval = time.Second })
		r.expect(1500*time.Millisecond, "ping@1s")
		r.putAll("a")
		r.expect(2*time.Second, "a@1.5s ping@2.5s ping@3.5s")
	})
}

func TestRetriesEndInDeadMessages(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(context.Context, string) error { return errDown })
		r.putAll("a", "b")
		r.attach(twoRetries)
		r.expect(time.Hour, "a ping@400ms ping@1.4s dead:a@1.4s dead:b@1.4s")
		if err := r.put("c", ""); !errors.Is(err, callback.ErrClosed) {
			t.Errorf("a closed queue gave %v", err)
		}
	})
}

func TestDeliveryResumesAndCountsAttempts(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(_ context.Context, text string) error {
			if text == "a" || text == "a'" {
				return qos.ErrNoConnection.Errorf("busy")
			}
			return nil
		})
		r.putAll("a", "b")
		r.attach(func(c *qos.Callback) { c.Retries = 1 })
		r.expect(time.Hour, "a ping@400ms a'@400ms ping@800ms a''@800ms b@800ms")
	})
}

func TestRejectionAndHoldback(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(_ context.Context, text string) error {
			return map[string]error{"bad": qos.ErrUpdate.Errorf("no"), "later": qos.ErrHoldback.Errorf("wait")}[text]
		})
		r.putAll("bad", "good", "later", "last")
		r.attach(nil)
		r.expect(0, "bad dead:bad good later")
		r.SetActive(true)
		r.expect(0, "later' last")
	})
}

func TestANewLinkTakesOverAHangingCall(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(hang)
		r.attach(nil)
		old := r.Sender()
		r.putAll("a", "b")
		r.expect(0, "a")
		r.answerWith(nil)
		r.attach(nil)
		r.Lost(old)
		r.expect(0, "a' b")
		if state := r.Status().State; state != callback.Alive {
			t.Errorf("the old link's failure left the state %s", state)
		}
	})
}

func TestALostConnectionWaitsOutItsRetries(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(context.Context, string) error { return callback.ErrConnectionLost })
		r.attach(twoRetries)
		r.Lost(r.Sender())
		r.putAll("a")
		r.expect(time.Hour, "ping@1s ping@2s dead:a@2s")
	})
}

func TestSeekingCountsNoRetries(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(context.Context, string) error { return errDown })
		r.putAll("a")
		r.Seek(callback.Link{Sender: &client{r}}, qos.NewCallback(), 0)
		r.expect(90*time.Second, "ping@400ms ping@1m0.4s")
		r.answerWith(nil)
		r.expect(time.Minute, "ping@2m0.4s a@2m0.4s")
	})
}

func TestTheFirstPingOfASeekCanBePutOff(t *testing.T) {
	run(t, func(r *rig) {
		r.putAll("a")
		r.Seek(callback.Link{Sender: &client{r}}, qos.NewCallback(), 5*time.Second)
		r.expect(time.Minute, "ping@5.4s a@5.4s")
	})
}

func TestAnAnswerThatCrossesTheCloseStillCounts(t *testing.T) {
	run(t, func(r *rig) {
		r.answerWith(func(context.Context, string) error {
			time.Sleep(time.Millisecond)
			return nil
		})
		r.attach(nil)
		r.putAll("a", "b")
		r.expect(0, "a")
		r.Close(errDown)
		r.expect(time.Hour, "dead:b@1ms")
	})
	run(t, func(r *rig) {
		r.answerWith(hang)
		r.attach(nil)
		r.putAll("a")
		r.expect(0, "a")
		r.Close(errDown)
		r.expect(time.Hour, "dead:a@500ms")
	})
}

func TestBursts(t *testing.T) {
	run(t, func(r *rig) {
		r.attach(func(c *qos.Callback) { c.Burst = qos.Burst{CollectTime: time.Second, MaxEntries: 3, MaxBytes: 5} })
		r.putAll("a", "b", "c", "d", "eeeee", "f")
		r.expect(2*time.Second, "a+b+c@1s d@1s eeeee@1s f@1s")
		r.putAll("g")
		r.expect(2*time.Second, "g@3s")
	})
	run(t, func(r *rig) {
		r.putAll("a", "b")
		r.attach(func(c *qos.Callback) {
			c.Oneway = true
			c.Burst.MaxEntries = -1
		})
		r.expect(0, "oneway:a+b")
	})
}

func TestOverflow(t *testing.T) {
	run(t, func(r *rig) {
		r.SetLimits(qos.Queue{MaxEntries: 2, MaxBytes: 4})
		r.putAll("a")
		if err := r.put("bbbb", ""); !errors.Is(err, qos.ErrOverflowBytes) {
			t.Errorf("got %v", err)
		}
		r.putAll("b")
		if err := r.put("c", ""); !errors.Is(err, qos.ErrOverflowEntries) {
			t.Errorf("got %v", err)
		}
		r.SetLimits(qos.Queue{MaxEntries: 2, MaxBytes: 4, OnOverflow: qos.OverflowDiscardOldest})
		r.putAll("d")
		if err := r.put("too large", ""); err == nil {
			t.Error("a message beyond maxBytes was taken")
		}
		r.attach(nil)
		r.expect(0, "b d")
	})
}

func TestOnlyForceDestroyDropsExpiredUpdates(t *testing.T) {
	run(t, func(r *rig) {
		_ = r.put("dropped", "<expiration lifeTime='10' forceDestroy='true'/>")
		_ = r.put("late", "<expiration lifeTime='10'/>")
		_ = r.put("volatile", "<expiration lifeTime='0' forceDestroy='true'/>")
		time.Sleep(time.Second)
		r.attach(nil)
		r.expect(0, "late@1s volatile@1s")
	})
}

// Random puts, queries and discards on a queue that is mostly on disk must agree
// with a sorted list.
func TestOrderMatchesAModel(t *testing.T) {
	type item struct {
		text     string
		priority int
	}
	for seed := range uint64(30) {
		run(t, func(r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			const limit = 60
			r.SetLimits(qos.Queue{MaxEntries: limit, MaxBytes: 1 << 20, OnOverflow: qos.OverflowDiscardOldest})
			r.MakeDurable()
			var model []item // oldest first
			due := func() (texts []string) {
				byPriority := func(a, b item) int { return b.priority - a.priority }
				for _, it := range slices.SortedStableFunc(slices.Values(model), byPriority) {
					texts = append(texts, it.text)
				}
				return texts
			}
			for n := range 300 {
				if random.IntN(10) > 0 {
					it := item{fmt.Sprint(n), random.IntN(10)}
					_ = r.put(it.text, fmt.Sprintf("<priority>%d</priority><persistent>%v</persistent>", it.priority, n%3 > 0))
					model = append(model[max(0, len(model)-limit+1):], it)
					continue
				}
				s := callback.Selection{MaxEntries: random.Int64N(5), MaxBytes: 1 << 20, Consume: random.IntN(2) == 0,
					Visible: func(*callback.Entry) bool { return true }}
				entries, err := r.Select(s)
				want := due()[:min(len(model), int(s.MaxEntries))]
				hasText := func(e callback.Entry, text string) bool { return string(e.Message.Content) == text }
				if err != nil || !slices.EqualFunc(entries, want, hasText) {
					t.Fatalf("seed %d: selected %v, %v, want %v", seed, entries, err, want)
				}
				model = slices.DeleteFunc(model, func(it item) bool { return s.Consume && slices.Contains(want, it.text) })
			}
			r.attach(nil)
			r.expect(0, strings.Join(due(), " "))
			if r.loads == 0 || len(r.disk) > 0 || r.Status().Length != 0 {
				t.Errorf("seed %d: %d loads, %d left on disk, %+v", seed, r.loads, len(r.disk), r.Status())
			}
		})
	}
}

func TestOnewayUpdatesThatAreSentTakeNoRoom(t *testing.T) {
	run(t, func(r *rig) {
		r.SetLimits(qos.Queue{MaxEntries: 1, MaxBytes: 1000})
		r.answerWith(hang)
		r.attach(func(c *qos.Callback) { c.Oneway = true })
		r.putAll("a")
		r.expect(0, "oneway:a")
		if first, second := r.put("b", ""), r.put("c", ""); first != nil || !errors.Is(second, qos.ErrOverflowEntries) {
			r.t.Errorf("the queue has answered %v and %v", first, second)
		}
	})
}

func TestEntriesThatAreBeingReadFromDiskCanBeWithdrawn(t *testing.T) {
	run(t, func(r *rig) {
		r.MakeDurable()
		for n := range 8 {
			_ = r.put(fmt.Sprint(n), "<persistent/>")
		}
		r.loading = func() {
			r.Withdraw([]string{"s"})
			r.putAll("later")
		}
		r.attach(nil)
		r.expect(0, "later")
	})
}

func TestArrivalsDoNotPushOutWhatIsBeingReadFromDisk(t *testing.T) {
	run(t, func(r *rig) {
		r.MakeDurable()
		for n := range 8 {
			_ = r.put(fmt.Sprint(n), "<persistent/>")
		}
		r.loading = func() {
			r.SetLimits(qos.Queue{MaxEntries: 9, MaxBytes: 1 << 20, OnOverflow: qos.OverflowDiscardOldest})
			r.putAll("pushed out", "later")
		}
		r.attach(func(c *qos.Callback) { c.Burst.MaxEntries = 8 })
		r.expect(0, "0+1+2+3+4+5+6+7 later")
	})
}
