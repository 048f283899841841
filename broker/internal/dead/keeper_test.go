package dead_test

import (
	"context"
	"errors"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// letterBytes is the size that each message of these tests claims. It dwarfs the keeper's overheads.
const letterBytes = 100_000

// roomFor returns a limit that takes so many letters and no more.
func roomFor(letters int64) int64 { return letters*letterBytes + letterBytes/2 }

// fixture is a running keeper on a real store.
type fixture struct {
	*enginetest.Parts
	config dead.Config
	keeper *dead.Keeper
	stop   context.CancelFunc
}

func run(t *testing.T, config dead.Config, test func(*fixture)) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		config.Store = p.Store
		config.Log = p.Log
		config.MemoryBytes = math.MaxInt64
		f := &fixture{Parts: p, config: config}
		f.open()
		test(f)
	})
}

func (f *fixture) open() {
	f.keeper = enginetest.Must(dead.Open(f.config, enginetest.Must(f.Store.Counters()).LastDead))
	ctx, stop := context.WithCancel(f.Context())
	f.stop = stop
	go f.keeper.Run(ctx)
}

// restart replaces the keeper with one that knows only what the store has.
func (f *fixture) restart() {
	f.stop()
	enginetest.Advance(0)
	f.Check(f.Store.Commit().Wait())
	f.open()
}

// add keeps a letter for each word of the contents. Those that start with p are persistent.
func (f *fixture) add(receiver, contents string) {
	for content := range strings.FieldsSeq(contents) {
		m := f.message(content)
		d := persistence.Dead{Message: m.ID, Topic: m.Key, Receiver: receiver, Reason: "full", Size: letterBytes}
		f.keeper.Add(d, m, persistence.Origin{})
	}
}

func (f *fixture) message(content string) *qos.Message {
	m := &qos.Message{Unit: qos.Unit{Key: qos.Key{OID: "tide"}, Content: []byte(content), QoS: qos.NewPublish()}}
	m.QoS.Persistent = strings.HasPrefix(content, "p")
	f.Clock.Stamp(m)
	return m
}

func selecting(selector string) dead.Selection { return enginetest.Must(dead.Select(selector, nil)) }

var everything = dead.Selection{}

func (f *fixture) page(s dead.Selection, offset, limit int64) (contents string, total int64) {
	f.Helper()
	letters, total, err := f.keeper.Page(f.Context(), s, offset, limit)
	f.Check(err)
	var all []string
	for _, l := range letters {
		all = append(all, string(enginetest.Must(f.keeper.Message(&l)).Content))
	}
	return strings.Join(all, " "), total
}

func (f *fixture) expect(want string) {
	f.Helper()
	contents, total := f.page(everything, 0, math.MaxInt64)
	f.Equal(contents, want)
	f.Equal(f.keeper.Figures().Kept, total)
}

func TestPagesMixStoredAndTransientLettersByAge(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1 t2")
		f.add("bob", "t3 p4")
		f.add("ida", "t5 p6")
		expectPage := func(s dead.Selection, wantContents string, wantTotal int64) {
			f.Helper()
			contents, total := f.page(s, 1, 2)
			f.Equal(contents, wantContents)
			f.Equal(total, wantTotal)
		}
		expectPage(everything, "t2 t3", 6)
		expectPage(selecting("receiver = 'ida'"), "t2 t5", 4)
		isBobs := func(l *dead.Letter) bool { return l.Receiver == "bob" }
		expectPage(enginetest.Must(dead.Select("id > 1", isBobs)), "p4", 2)
	})
}

func TestADropReachesMoreLettersThanAreReadAtATime(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		for i := range 600 {
			f.add("ida", "p"+strconv.Itoa(i)+" t"+strconv.Itoa(i))
		}
		f.Equal(enginetest.Must(f.keeper.Drop(f.Context(), selecting("id < 1199"))), 1198)
		f.expect("p599 t599")
	})
}

func TestASelectorMustBeValid(t *testing.T) {
	for _, selector := range []string{"id >", "colour = 'red'"} {
		if _, err := dead.Select(selector, nil); !errors.Is(err, qos.ErrIllegalArgument) {
			t.Errorf("%s gives the error %v", selector, err)
		}
	}
}

func TestFindReturnsOnlyThatLetterAndOnlyIfItIsSelected(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1 t2 p3")
		enginetest.Must(f.keeper.Drop(f.Context(), selecting("id = 2")))
		f.Equal(enginetest.Must(f.keeper.Find(everything, 3)).ID, int64(3))
		f.Equal(enginetest.Must(f.keeper.Find(everything, 2)) == nil, true)
		f.Equal(enginetest.Must(f.keeper.Find(selecting("receiver = 'bob'"), 3)) == nil, true)
	})
}

func TestALongReasonIsCutBetweenCharacters(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.keeper.Add(persistence.Dead{Reason: strings.Repeat("ü", 600)}, f.message("t1"), persistence.Origin{})
		f.Equal(enginetest.Must(f.keeper.Find(everything, 1)).Reason, strings.Repeat("ü", 500))
	})
}

func TestARestartKeepsThePersistentLettersAndRepeatsNoID(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1 t2")
		f.restart()
		f.add("ida", "t3")
		f.expect("p1 t3")
		later, _ := f.page(selecting("id > 2"), 0, 10)
		f.Equal(later, "t3")
	})
}

func TestAHandOverKeepsTheTransientLettersInTheirPlaces(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "t1 p2 t3")
		w := handover.NewWriter(f.Store)
		f.keeper.HandOver(w)
		f.Check(w.Close(f.Clock.Next()))
		f.restart()
		f.keeper.TakeOver(enginetest.Must(handover.Read(f.Store)))
		f.expect("t1 p2 t3")
	})
}

func TestAReplayLetsNoLetterOvertakeOneThatDoesNotFit(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1 t2 p3")
		f.add("bob", "p4 t5")
		refusals := map[string]error{"t2": qos.ErrOverflowEntries, "p4": qos.ErrNotAuthorized}
		var offered []string
		taken, err := f.keeper.Replay(f.Context(), everything, func(_ *dead.Letter, m *qos.Message) error {
			offered = append(offered, string(m.Content))
			return refusals[string(m.Content)]
		})
		f.Check(err)
		f.Equal(taken, 2)
		f.Equal(strings.Join(offered, " "), "p1 t2 p4 t5")
		f.expect("t2 p3 p4")
	})
}

func TestAReplayDoesNotMeetTheLettersThatItCauses(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "t1")
		taken, err := f.keeper.Replay(f.Context(), everything, func(l *dead.Letter, _ *qos.Message) error {
			if l.ID == 1 {
				f.add("ida", "t2")
			}
			return nil
		})
		f.Check(err)
		f.Equal(taken, 1)
		f.expect("t2")
	})
}

func TestACallThatIsGivenUpRemovesNothing(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1")
		ctx, cancel := context.WithCancel(f.Context())
		cancel()
		_, err := f.keeper.Drop(ctx, everything)
		f.Refused(qos.ErrNoConnection, err)
		f.expect("p1")
	})
}

func TestLettersGoByThemselvesWhenTheyAreTooOld(t *testing.T) {
	run(t, dead.Config{MaxAge: time.Hour}, func(f *fixture) {
		f.add("ida", "p1 t2")
		enginetest.Advance(30 * time.Minute)
		f.add("ida", "p3")
		enginetest.Advance(30*time.Minute - time.Second)
		f.Equal(f.keeper.Figures().Kept, int64(3))
		enginetest.Advance(2 * time.Second)
		f.Equal(f.keeper.Figures().Kept, int64(1))
		enginetest.Advance(30 * time.Minute)
		f.Equal(f.keeper.Figures(), dead.Figures{Died: 3, Discarded: 3})
	})
}

func TestALetterThatIsDatedAheadAgesFromTheStartAndHoldsUpNoOther(t *testing.T) {
	run(t, dead.Config{MaxAge: time.Hour}, func(f *fixture) {
		for i, age := range []time.Duration{-1000 * time.Hour, 30 * time.Minute} {
			m := f.message("p" + strconv.Itoa(i+1))
			d := persistence.Dead{ID: int64(i + 1), Message: m.ID, Died: time.Now().Add(-age).UnixNano()}
			f.Store.AddDead(d, m, persistence.Origin{})
		}
		f.Store.PutLastDead(2)
		f.restart()
		enginetest.Advance(31 * time.Minute)
		f.expect("p1")
		enginetest.Advance(30 * time.Minute)
		f.expect("")
	})
}

func TestTheOldestLettersGoBeyondMaxBytes(t *testing.T) {
	run(t, dead.Config{MaxBytes: roomFor(2)}, func(f *fixture) {
		f.add("ida", "p1")
		enginetest.Advance(time.Second)
		f.add("ida", "t2 p3 t4")
		enginetest.Advance(time.Second)
		f.Equal(f.keeper.Figures().Discarded, int64(2))
		f.expect("p3 t4")
	})
}

func TestAFloodOfTransientLettersNeverExceedsMaxBytes(t *testing.T) {
	run(t, dead.Config{MaxBytes: roomFor(2)}, func(f *fixture) {
		enginetest.Advance(0) // so that retention rests
		f.add("ida", "t1 t2 t3 t4")
		f.Equal(f.keeper.Figures().Kept, int64(2))
	})
}

func TestLackOfMemoryDiscardsOnlyTransientLetters(t *testing.T) {
	run(t, dead.Config{}, func(f *fixture) {
		f.add("ida", "p1 t2 t3")
		f.keeper.SetMemoryBytes(roomFor(1))
		f.expect("p1 t3")
		f.add("ida", "t4")
		f.expect("p1 t4")
		f.Equal(f.keeper.Figures().Discarded, int64(2))
	})
}
