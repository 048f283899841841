package stream

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestBeyondItsLimitAnIntakeLetsOneRequestGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 10 * smallRequestBytes
		intake := NewIntake(large)
		var going atomic.Int64
		begin := func(bytes int) *Claim {
			claim := &Claim{Intake: intake}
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
