package backlog

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestAListBehavesLikeASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	messages := []*qos.Message{nil, nil, {}, {}}
	var list List
	var plain []Item
	var lastID, now int64
	for step := range 60_000 {
		isGrowing := step/10_000%2 == 0
		choice := random.IntN(100)
		switch {
		case len(plain) == 0 || choice < 20 || isGrowing && choice < 65:
			lastID += 1 + random.Int64N(1000)
			item := Item{
				ID:       lastID,
				Message:  messages[random.IntN(4)],
				Size:     random.Uint32(),
				Attempts: uint16(random.Uint32()),
				Priority: qos.Priority(random.IntN(10)),
				Flags:    Flags(random.IntN(4)),
			}
			if random.IntN(4) == 0 {
				item.Expires = now + 1 + random.Int64N(300)
			}
			list.Push(item)
			plain = append(plain, item)
		case choice < 90:
			at := []int{0, 0, len(plain) - 1, random.IntN(len(plain))}[random.IntN(4)]
			list.Remove(plain[at].ID)
			plain = slices.Delete(plain, at, at+1)
		case choice < 98:
			item := &plain[random.IntN(len(plain))]
			item.Attempts++
			item.Flags ^= Taken
			list.Update(*item)
		default:
			now++
			isExpired := func(item Item) bool { return item.Expires != 0 && item.Expires <= now }
			next := list.NextExpiry()
			if slices.ContainsFunc(plain, isExpired) && (next == 0 || next > now) {
				t.Fatalf("step %d: the next expiry is %d at the time %d", step, next, now)
			}
			removed := 0
			list.RemoveExpired(now, func(Item) { removed++ })
			before := len(plain)
			plain = slices.DeleteFunc(plain, isExpired)
			if removed != before-len(plain) {
				t.Fatalf("step %d: %d have expired, want %d", step, removed, before-len(plain))
			}
		}
		expectSame(t, &list, plain, random)
		if step%1000 == 0 && !slices.Equal(slices.Collect(list.All), plain) {
			t.Fatalf("step %d: the items differ", step)
		}
	}
}

func expectSame(t *testing.T, list *List, plain []Item, random *rand.Rand) {
	t.Helper()
	newest, found := list.Before(math.MaxInt64)
	if list.Len() != len(plain) || found != (len(plain) > 0) || newest.ID != list.NewestID() {
		t.Fatalf("the list has %d items up to %d, want %d", list.Len(), list.NewestID(), len(plain))
	}
	if len(plain) == 0 {
		return
	}
	at := random.IntN(len(plain))
	want := plain[at]
	same, _ := list.Find(want.ID)
	before, hasBefore := list.Before(want.ID)
	after, hasAfter := list.From(want.ID + 1)
	switch {
	case same != want:
		t.Fatalf("found %v, want %v", same, want)
	case hasBefore != (at > 0) || hasBefore && before != plain[at-1]:
		t.Fatalf("%v is not before %v", before, want)
	case hasAfter != (at < len(plain)-1) || hasAfter && after != plain[at+1]:
		t.Fatalf("%v is not after %v", after, want)
	}
}

func TestOnlyAFewChunksOfALongListAreOpen(t *testing.T) {
	var list List
	for id := range int64(100 * chunkItems) {
		list.Push(Item{ID: id + 1})
	}
	for range list.All {
		open := 0
		for _, c := range list.chunks {
			if !c.isPacked() {
				open++
			}
		}
		if open > 3 {
			t.Fatalf("%d chunks are open", open)
		}
	}
}
