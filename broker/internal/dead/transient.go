package dead

import (
	"math"

	"github.com/google/btree"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// transientLetters holds the letters whose messages are not in the store, by id. The zero value is empty.
type transientLetters struct {
	tree *btree.BTreeG[*Letter]
	// bytes is about their memory.
	bytes int64
}

const treeDegree = 16

func withID(id int64) *Letter {
	var l Letter
	l.ID = id
	return &l
}

func (t *transientLetters) letters() *btree.BTreeG[*Letter] {
	if t.tree == nil {
		t.tree = btree.NewG(treeDegree, func(a, b *Letter) bool { return a.ID < b.ID })
	}
	return t.tree
}

// contentBytes returns the sum of the messages' sizes.
func (t *transientLetters) contentBytes() int64 {
	return t.bytes - int64(t.letters().Len())*memoryOverhead
}

func (t *transientLetters) push(l Letter) {
	t.letters().ReplaceOrInsert(&l)
	t.bytes += int64(l.Size) + memoryOverhead
}

func (t *transientLetters) remove(id int64) bool {
	l, found := t.letters().Delete(withID(id))
	if found {
		t.bytes -= int64(l.Size) + memoryOverhead
	}
	return found
}

// popOldest needs a letter to be there.
func (t *transientLetters) popOldest() *Letter {
	l, _ := t.letters().DeleteMin()
	t.bytes -= int64(l.Size) + memoryOverhead
	return l
}

// after returns up to limit letters whose ids exceed one, oldest first.
func (t *transientLetters) after(id int64, limit int) (found []Letter) {
	t.letters().AscendGreaterOrEqual(withID(id+1), func(l *Letter) bool {
		found = append(found, *l)
		return len(found) < limit
	})
	return found
}

// Transient returns the letters that a restart would lose, oldest first.
func (k *Keeper) Transient() []Letter {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.transient.after(0, math.MaxInt)
}

// Adopt takes a transient letter of an earlier keeper, with its id and time.
func (k *Keeper) Adopt(d persistence.Dead, m *qos.Message) {
	k.mu.Lock()
	defer k.mu.Unlock()
	letter := Letter{Dead: d, transient: m}
	k.count(&letter, 1)
	k.transient.push(letter)
	k.fitTransient()
}
