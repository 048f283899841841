package stream

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestBeyondItsLimitARequestBudgetLetsOneRequestGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 10 * smallRequestBytes
		budget := NewRequestBudget(large)
		var going atomic.Int64
		begin := func(bytes int) *Claim {
			claim := &Claim{RequestBudget: budget}
			go func() {
				claim.Set(bytes)
				going.Add(1)
			}()
			synctest.Wait()
			return claim
		}
		expect := func(want int64) {
			t.Helper()
			synctest.Wait()
			if got := going.Load(); got != want {
				t.Errorf("%d requests have gone on, want %d", got, want)
			}
		}
		begin(large)
		ahead := begin(large)
		begin(large)
		expect(2)
		begin(smallRequestBytes - 1)
		expect(3)
		ahead.Release()
		expect(4)
	})
}

func TestAStalledSenderHoldsUpTheOthersForOneTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewRequestBudget(10 * smallRequestBytes)
		stalled := &Claim{RequestBudget: budget}
		stalled.Set(100 * smallRequestBytes)
		start := time.Now()
		for range 3 {
			other := &Claim{RequestBudget: budget}
			other.Set(2 * smallRequestBytes)
			other.Release()
		}
		if waited := time.Since(start); waited != turn {
			t.Errorf("three requests have waited %v, want %v", waited, turn)
		}
	})
}

func TestStalledSendersTakeNoMoreThanTheOverdraft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 10 * smallRequestBytes
		budget := NewRequestBudget(limit)
		release := make(chan struct{})
		var going atomic.Int64
		for range 20 {
			go func() {
				claim := &Claim{RequestBudget: budget}
				claim.Set(limit)
				going.Add(1)
				<-release
				claim.Release()
			}()
			time.Sleep(10 * turn)
		}
		if got := going.Load(); got != maxOverdraft+1 {
			t.Errorf("%d requests have gone on, want %d", got, maxOverdraft+1)
		}
		close(release)
	})
}
