package search

import "github.com/antchfx/xpath"

// Term is something that a key holds: an element of some name, or an attribute
// with some value. Every key holds the zero Term.
type Term struct{ element, attribute, value string }

// rarer returns the term that fewer keys are likely to hold.
func rarer(a, b Term) Term {
	if b.attribute != "" || a.attribute == "" && b.element != "" {
		return b
	}
	return a
}

// Terms returns each term of the key once.
func (k *Key) Terms() []Term {
	terms, seen := []Term{{}}, make(map[Term]bool)
	for _, n := range k.tree() {
		term := Term{element: n.local}
		if n.kind == xpath.AttributeNode {
			term = Term{attribute: n.local, value: n.value}
		} else if n.kind != xpath.ElementNode {
			continue
		}
		if !seen[term] {
			terms, seen[term] = append(terms, term), true
		}
	}
	return terms
}

// Index files the owners of queries under a term that their query needs, so
// that a new topic is tried against few of them. The zero value is empty.
type Index[T comparable] struct {
	byTerm map[Term]map[T]struct{}
	count  int
}

// Add files an owner.
func (x *Index[T]) Add(e *Expression, owner T) {
	if x.byTerm == nil {
		x.byTerm = make(map[Term]map[T]struct{})
	}
	if x.byTerm[e.root.needs] == nil {
		x.byTerm[e.root.needs] = make(map[T]struct{})
	}
	x.byTerm[e.root.needs][owner] = struct{}{}
	x.count++
}

// Remove undoes Add.
func (x *Index[T]) Remove(e *Expression, owner T) {
	if delete(x.byTerm[e.root.needs], owner); len(x.byTerm[e.root.needs]) == 0 {
		delete(x.byTerm, e.root.needs)
	}
	x.count--
}

// Len returns the number of owners.
func (x *Index[T]) Len() int { return x.count }

// Candidates returns the owners whose query may select a key with these terms.
func (x *Index[T]) Candidates(terms []Term) (owners []T) {
	for _, term := range terms {
		for owner := range x.byTerm[term] {
			owners = append(owners, owner)
		}
	}
	return owners
}
