package xmltext

import (
	"sync"

	"github.com/beevik/etree"
)

// Arena lends a small document its nodes, which are most of what reading a
// request would allocate. A nil arena lends nothing.
type Arena struct {
	elements [32]etree.Element
	texts    [32]etree.CharData
	attrs    [32]etree.Attr
	tokens   [32 * usualChildren]etree.Token
	// used counts what has been lent, in the order above.
	used [4]int
}

var arenas = sync.Pool{New: func() any { return new(Arena) }}

// NewArena returns an arena for one call of [Arena.Parse].
func NewArena() *Arena { return arenas.Get().(*Arena) }

// Release ends the life of the tree. Its strings stay valid.
func (a *Arena) Release() {
	if a == nil {
		return
	}
	clear(a.elements[:a.used[0]])
	clear(a.texts[:a.used[1]])
	clear(a.attrs[:a.used[2]])
	clear(a.tokens[:a.used[3]])
	a.used = [4]int{}
	arenas.Put(a)
}

// slab hands out zero values: first the lent ones, then from new arrays.
type slab[T any] struct {
	free []T
	// lent counts what has been taken of the arena's, and is nil once that has run out.
	lent *int
}

func (s *slab[T]) cut(n, refill int) []T {
	if len(s.free) < n {
		s.free, s.lent = make([]T, max(n, refill)), nil
	} else if s.lent != nil {
		*s.lent += n
	}
	taken := s.free[:n:n]
	s.free = s.free[n:]
	return taken
}
