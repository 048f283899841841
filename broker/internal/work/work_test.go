package work_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/work"
)

var errRefused = errors.New("refused")

func TestEffectsRunInOrderAfterTheirOperationEvenIfItFails(t *testing.T) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		var steps []string
		err := p.Work.Do(func(*work.Unit) error {
			p.Work.Later(func(*work.Unit) {
				steps = append(steps, "first")
				p.Work.Later(func(*work.Unit) { steps = append(steps, "nested") })
			})
			p.Work.Later(func(*work.Unit) { steps = append(steps, "second") })
			steps = append(steps, "operation")
			return errRefused
		})
		p.Equal(err, errRefused)
		p.Equal(strings.Join(steps, " "), "operation first second nested")
	})
}

func TestOnlyAnOperationThatNeedsACommitGetsOne(t *testing.T) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		hasCommit := func(operation func(*work.Unit)) bool {
			commit, _ := p.Work.Start(func(w *work.Unit) error {
				p.Store.PutFence(1)
				operation(w)
				return nil
			})
			return commit != nil
		}
		p.Equal(hasCommit(func(*work.Unit) {}), false)
		p.Equal(hasCommit((*work.Unit).NeedCommit), true)
		p.Equal(hasCommit(func(w *work.Unit) { p.Work.CommitIfRepeat(w, 1) }), false)
		p.Equal(hasCommit(func(w *work.Unit) { p.Work.CommitIfRepeat(w, 0) }), true)
		p.Equal(hasCommit(func(*work.Unit) { p.Work.Later((*work.Unit).NeedCommit) }), false)
	})
}

func TestAnOperationThatFailsHalfWayIsAnsweredOnceItsChangesAreStored(t *testing.T) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		const ceiling = int64(7)
		result, err := work.Result(p.Work, func(w *work.Unit) (string, error) {
			p.Store.PutFence(ceiling)
			w.NeedCommit()
			return "half", errRefused
		})
		p.Equal(enginetest.Must(p.Store.Counters()).Fence, ceiling)
		p.Equal(result, "")
		p.Equal(err, errRefused)
	})
}

func TestAStopEndsTasksTimersAndWaitsAndStartsNoMore(t *testing.T) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		var ran []time.Duration
		for _, wait := range []time.Duration{time.Second, time.Hour} {
			p.Work.After(wait, func(*work.Unit) { ran = append(ran, wait) })
		}
		var waitErr error
		p.Work.Go(func(context.Context) { _, waitErr = p.Work.Await(p.Context(), work.Wait{}) })
		enginetest.Advance(time.Minute)

		p.Equal(p.Work.Stop(), true)
		p.Equal(p.Work.Stop(), false)
		p.Work.Go(func(context.Context) { p.Error("a task has started after the stop") })
		p.Work.Wait()
		p.Equal(fmt.Sprint(ran), "[1s]")
		p.Equal(waitErr, work.ErrStopping)
	})
}
