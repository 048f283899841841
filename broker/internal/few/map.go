// Package few has a map for the many places that mostly hold one entry, such as
// the sessions of a user. A built-in map takes room for eight as soon as it has one.
package few

import "iter"

// Map keeps one entry inline, and the others in a built-in map. The zero
// value is empty. Like a built-in map it has no order, and entries may be
// deleted while it is ranged over.
type Map[K comparable, V any] struct {
	key    K
	value  V
	hasOne bool
	others map[K]V
}

// Len returns the number of entries.
func (m *Map[K, V]) Len() int {
	if m.hasOne {
		return len(m.others) + 1
	}
	return len(m.others)
}

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(key K) V {
	if m.holds(key) {
		return m.value
	}
	return m.others[key]
}

// Set adds or replaces an entry.
func (m *Map[K, V]) Set(key K, value V) {
	_, isOther := m.others[key]
	fitsInline := !m.hasOne && !isOther
	if m.holds(key) || fitsInline {
		m.key = key
		m.value = value
		m.hasOne = true
		return
	}
	if m.others == nil {
		m.others = make(map[K]V)
	}
	m.others[key] = value
}

// Delete removes an entry, if there is one.
func (m *Map[K, V]) Delete(key K) {
	if m.holds(key) {
		*m = Map[K, V]{others: m.others}
		return
	}
	delete(m.others, key)
}

// All yields the entries.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		if m.hasOne && !yield(m.key, m.value) {
			return
		}
		for key, value := range m.others {
			if !yield(key, value) {
				return
			}
		}
	}
}

// Values yields the values.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		for _, value := range m.All() {
			if !yield(value) {
				return
			}
		}
	}
}

// holds reports whether key is that of the inline entry.
func (m *Map[K, V]) holds(key K) bool { return m.hasOne && m.key == key }
