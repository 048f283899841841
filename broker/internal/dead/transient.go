package dead

import (
	"math"

	"github.com/google/btree"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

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
	k.addTransient(d, m)
}

// addTransient keeps a letter in memory, where older ones may have to make room. The caller holds k.mu.
func (k *Keeper) addTransient(d persistence.Dead, m *qos.Message) {
	l := &Letter{Dead: d, transient: m}
	k.countIn(l)
	k.transient.add(l)
	k.trimTransient()
}

// transientLetters holds the letters whose messages are not in the store, by id. The zero value is empty.
type transientLetters struct {
	// tree is nil until [transientLetters.letters] makes it.
	tree        *btree.BTreeG[*Letter]
	memoryBytes int64
}

const treeDegree = 16

func (t *transientLetters) letters() *btree.BTreeG[*Letter] {
	if t.tree == nil {
		t.tree = btree.NewG(treeDegree, func(a, b *Letter) bool { return a.ID < b.ID })
	}
	return t.tree
}

// searchKey returns what finds the letter with an id in the tree.
func searchKey(id int64) *Letter { return &Letter{Dead: persistence.Dead{ID: id}} }

// contentBytes returns the sum of the messages' sizes.
func (t *transientLetters) contentBytes() int64 {
	return t.memoryBytes - int64(t.letters().Len())*memoryOverhead
}

func (t *transientLetters) add(l *Letter) {
	t.letters().ReplaceOrInsert(l)
	t.memoryBytes += l.memoryBytes()
}

// remove takes out the letter with an id, and reports whether it was there.
func (t *transientLetters) remove(id int64) bool {
	l, found := t.letters().Delete(searchKey(id))
	if found {
		t.memoryBytes -= l.memoryBytes()
	}
	return found
}

// popOldest takes out the oldest letter and returns it. There must be one.
func (t *transientLetters) popOldest() *Letter {
	l, _ := t.letters().DeleteMin()
	t.memoryBytes -= l.memoryBytes()
	return l
}

// after returns up to limit letters whose ids are above id, oldest first.
func (t *transientLetters) after(id int64, limit int) []Letter {
	var found []Letter
	t.letters().AscendGreaterOrEqual(searchKey(id+1), func(l *Letter) bool {
		found = append(found, *l)
		return len(found) < limit
	})
	return found
}
