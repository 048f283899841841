package search

import (
	"math"
	"slices"
	"strings"

	"github.com/antchfx/xpath"
)

// Term is something that a key holds. It has one of these spellings, where NAME
// is an element's local name, or an attribute's after an "@":
//
//	NAME                  a node of that name
//	NAME valueMark VALUE  such an attribute with that value, or such an element with that text node
//	NAME mixedMark        such an element whose string-value is more than a text node of its own
//
// The values of one name thus sort together.
type Term string

const (
	// anyTerm is held by every key.
	anyTerm Term = ""

	attributeMark = "@"
	valueMark     = "\x00"
	mixedMark     = "\x01"
)

// maxPartBytes is where a name or a value is cut off in a term. Those that
// agree so far share the term, and the evaluation tells them apart.
const maxPartBytes = 128

func clip(part string) string { return part[:min(len(part), maxPartBytes)] }

func nameTerm(name string) Term {
	if name == keyName || name == attributeMark+"oid" {
		return anyTerm
	}
	return Term(clip(name))
}

func valueTerm(name, value string) Term { return Term(clip(name) + valueMark + clip(value)) }

func mixedTerm(name string) Term { return Term(clip(name) + mixedMark) }

// Terms returns each term of the key once.
func (k *Key) Terms() []Term {
	nodes := *k.tree()
	terms := append(make([]Term, 0, 2*len(nodes)), anyTerm)
	for _, n := range nodes {
		switch n.kind {
		case xpath.ElementNode:
			terms = append(terms, nameTerm(n.local))
		case xpath.AttributeNode:
			name := attributeMark + n.local
			terms = append(terms, nameTerm(name))
			terms = appendValue(terms, name, n.value)
		case xpath.TextNode:
			terms = appendValue(terms, nodes[n.parent].local, n.value)
		}
	}
	terms = appendMixed(terms, nodes)
	slices.Sort(terms)
	return slices.Compact(terms)
}

// appendValue adds the term of a value, and for a number also that of its usual
// spelling, so that @id=5 finds id='05.0'. An empty value has no term.
func appendValue(terms []Term, name, value string) []Term {
	if value == "" {
		return terms
	}
	terms = append(terms, valueTerm(name, value))
	if !strings.ContainsAny(value, "0123456789") {
		return terms
	}
	number := parseNumber(value)
	if math.IsNaN(number) {
		return terms
	}
	return append(terms, valueTerm(name, formatNumber(number)))
}

// appendMixed marks the elements whose string-value no value term stands for:
// those with several text nodes, or with text in a child element.
func appendMixed(terms []Term, nodes tree) []Term {
	hasText := make([]bool, len(nodes))
	for place, n := range slices.Backward(nodes) {
		holdsText := n.kind == xpath.TextNode || hasText[place]
		if !holdsText || n.parent < 0 {
			continue
		}
		if hasText[n.parent] || n.kind == xpath.ElementNode {
			terms = append(terms, mixedTerm(nodes[n.parent].local))
		}
		hasText[n.parent] = true
	}
	return terms
}
