package few_test

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/few"
)

func TestAMapBehavesLikeABuiltInOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var got few.Map[int, int]
	want := map[int]int{}
	for step := range 10_000 {
		key := random.IntN(4)
		if random.IntN(2) == 0 {
			got.Set(key, step)
			want[key] = step
		} else {
			got.Delete(key)
			delete(want, key)
		}
		all := maps.Collect(got.All())
		probe := random.IntN(4)
		if !maps.Equal(all, want) || got.Len() != len(want) || got.Get(probe) != want[probe] {
			t.Fatalf("step %d: got %v of length %d, want %v", step, all, got.Len(), want)
		}
	}
}

func TestEntriesMayBeDeletedInALoop(t *testing.T) {
	var m few.Map[int, int]
	for key := range 5 {
		m.Set(key, key)
	}
	seen := 0
	for key := range m.Values() {
		m.Delete(key)
		seen++
	}
	if seen != 5 || m.Len() != 0 {
		t.Errorf("saw %d of 5, and %d are left", seen, m.Len())
	}
}
