package callback

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestAPackedLaneBehavesLikeASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	routes, messages := []*Route{{}, {}}, []*qos.Message{nil, nil, {}, {}}
	var l lane
	var plain []Entry
	for step := range 200_000 {
		growing := step/20_000%2 == 0
		switch choice := random.IntN(100); {
		case len(plain) == 0 || choice < 30 || growing && choice < 75:
			e := Entry{
				Message:   messages[random.IntN(4)],
				Route:     routes[random.IntN(2)],
				ID:        random.Int64(),
				Stored:    random.Int64N(3),
				DestroyAt: random.Int64N(3),
				Size:      random.Uint32(),
				Attempts:  uint16(random.Uint32()),
				Priority:  qos.Priority(random.IntN(10)),
				Initial:   choice%2 == 0,
			}
			if choice < 3 {
				l.pushFront(e)
				plain = slices.Insert(plain, 0, e)
			} else {
				l.pushBack(e)
				plain = append(plain, e)
			}
		default:
			i := 0
			if choice == 99 {
				i = random.IntN(min(len(plain), 3*blockEntries))
			}
			seen := *l.at(i)
			if removed := l.remove(i); seen != plain[i] || removed != plain[i] {
				t.Fatalf("step %d: got %v and %v, want %v", step, seen, removed, plain[i])
			}
			copy(plain[1:], plain[:i])
			plain = plain[1:]
		}
		if l.len() != len(plain) || len(l.head) == 0 && len(plain) > 0 {
			t.Fatalf("step %d: the lane has %d entries, want %d", step, l.len(), len(plain))
		}
	}
}
