// Package request finds who handles a path, and pairs responses with requests.
package request

import (
	"maps"
	"slices"
	"sync"

	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// Handlers lists the sessions that handle each path. The zero value is empty,
// and its methods are safe for concurrent use.
type Handlers[S comparable] struct {
	mu sync.Mutex
	// byPath has first the one whose turn it is.
	byPath map[string][]S
	// bySession has, for each path, which of a sender's properties the handler wants.
	bySession map[S]map[string]*property.Choice
}

// Add reports whether the session did not yet handle the path with that choice.
func (h *Handlers[S]) Add(s S, path string, choice *property.Choice, limit int64) (bool, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if earlier, handles := h.bySession[s][path]; handles {
		h.bySession[s][path] = choice
		return earlier.String() != choice.String(), nil
	}
	if n := int64(len(h.bySession[s])); n >= limit {
		return false, qos.ErrOverflow.Errorf("the session handles %d paths, its limit (limits.handlers)", n)
	}
	if h.byPath == nil {
		h.byPath = make(map[string][]S)
		h.bySession = make(map[S]map[string]*property.Choice)
	}
	if h.bySession[s] == nil {
		h.bySession[s] = make(map[string]*property.Choice)
	}
	h.byPath[path] = append(h.byPath[path], s)
	h.bySession[s][path] = choice
	return true, nil
}

// ChoiceFor returns that of the session's handler for the longest prefix of a path, or nil.
func (h *Handlers[S]) ChoiceFor(s S, path string) *property.Choice {
	h.mu.Lock()
	defer h.mu.Unlock()
	for prefix := range qos.Prefixes(path) {
		if choice, handles := h.bySession[s][prefix]; handles {
			return choice
		}
	}
	return nil
}

// Remove takes the session off those of its paths that it loses, and reports whether there were any.
func (h *Handlers[S]) Remove(s S, loses func(path string) bool) (removed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for path := range h.bySession[s] {
		if !loses(path) {
			continue
		}
		removed = true
		if delete(h.bySession[s], path); len(h.bySession[s]) == 0 {
			delete(h.bySession, s)
		}
		if h.byPath[path] = slices.DeleteFunc(h.byPath[path], func(other S) bool { return other == s }); len(h.byPath[path]) == 0 {
			delete(h.byPath, path)
		}
	}
	return removed
}

// Paths returns what a session handles, sorted.
func (h *Handlers[S]) Paths(s S) []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Sorted(maps.Keys(h.bySession[s]))
}

// Of returns the handlers of just this path.
func (h *Handlers[S]) Of(path string) []S {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.byPath[path])
}

// Choose takes turns among the eligible handlers of the longest prefix that has
// any. It passes over those who are not ready, unless none is.
func (h *Handlers[S]) Choose(path string, eligible, ready func(S) bool) (chosen S, found bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for prefix := range qos.Prefixes(path) {
		equals := h.byPath[prefix]
		i := slices.IndexFunc(equals, func(s S) bool { return eligible(s) && ready(s) })
		if i < 0 {
			i = slices.IndexFunc(equals, eligible)
		}
		if i >= 0 {
			chosen = equals[i]
			h.byPath[prefix] = append(slices.Delete(equals, i, i+1), chosen)
			return chosen, true
		}
	}
	return chosen, false
}
