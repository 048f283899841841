package xmltext

import (
	"sync"

	"github.com/beevik/etree"
)

// Arena is pooled memory for the nodes of a small document, which are most of what reading a request
// would allocate. With a nil arena all nodes are allocated.
type Arena struct {
	elements [32]etree.Element
	texts    [32]etree.CharData
	attrs    [32]etree.Attr
	tokens   [32 * usualChildren]etree.Token
	used     arenaUsage
}

// arenaUsage counts the values in use in each of an arena's arrays.
type arenaUsage struct{ elements, texts, attrs, tokens int }

var arenas = sync.Pool{New: func() any { return new(Arena) }}

// NewArena returns an arena for one call of [Arena.Parse].
func NewArena() *Arena { return arenas.Get().(*Arena) }

// Release returns the arena to its pool. The tree must not be used afterwards, but its strings stay valid.
func (a *Arena) Release() {
	if a == nil {
		return
	}
	clear(a.elements[:a.used.elements])
	clear(a.texts[:a.used.texts])
	clear(a.attrs[:a.used.attrs])
	clear(a.tokens[:a.used.tokens])
	a.used = arenaUsage{}
	arenas.Put(a)
}

// slab hands out zero values: first from an arena's array, then from new arrays.
type slab[T any] struct {
	free []T
	// used points to the arena's count for that array, and is nil once the array has run out.
	used *int
}

// cut returns n values. If fewer are left, it first allocates at least refill.
func (s *slab[T]) cut(n, refill int) []T {
	if len(s.free) < n {
		s.free = make([]T, max(n, refill))
		s.used = nil
	} else if s.used != nil {
		*s.used += n
	}
	taken := s.free[:n:n]
	s.free = s.free[n:]
	return taken
}
