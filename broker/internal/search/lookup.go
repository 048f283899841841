package search

import (
	"strings"

	"github.com/google/btree"
)

// visitsPerKey is about how many terms can be gone through in the time that
// evaluating one key takes.
const visitsPerKey = 64

// lookup is one query's search of a catalog. It gives up when it would cost
// more than the evaluations that it can save.
type lookup struct {
	postings *btree.BTreeG[*posting]
	// visits is the number of terms that it may still go through.
	visits int
}

// matches holds places, some of them perhaps more than once.
type matches struct {
	lists [][]int32
	count int
}

func (m *matches) add(lists ...[]int32) {
	for _, places := range lists {
		m.lists = append(m.lists, places)
		m.count += len(places)
	}
}

// find returns the places of the keys that may meet a need. It fails if there
// are more than limit, or if they are too costly to find.
func (l *lookup) find(n need, limit int) (matches, bool) {
	switch n.kind {
	case needAll:
		return l.findFewest(n.parts, limit)
	case needEither:
		return l.findEach(n.parts, limit)
	case needPrefix:
		return l.scan(valueTerm(n.name, n.value), "", limit)
	case needSubstring:
		return l.scan(valueTerm(n.name, ""), n.value, limit)
	}
	var found matches
	p, known := l.postings.Get(&posting{term: n.term()})
	if known {
		found.add(p.places)
	}
	return found, found.count <= limit
}

// findFewest returns the matches of the part that has the fewest. The parts
// that scan come last, when the others have lowered the limit.
func (l *lookup) findFewest(parts []need, limit int) (fewest matches, ok bool) {
	for _, scans := range []bool{false, true} {
		for _, part := range parts {
			if part.scans != scans {
				continue
			}
			found, isFewer := l.find(part, limit)
			if isFewer {
				fewest = found
				limit = found.count
				ok = true
			}
		}
	}
	return fewest, ok
}

func (l *lookup) findEach(parts []need, limit int) (matches, bool) {
	var all matches
	for _, part := range parts {
		found, ok := l.find(part, limit-all.count)
		if !ok {
			return matches{}, false
		}
		all.add(found.lists...)
	}
	return all, true
}

// scan goes through the terms that start with prefix, and takes those that go
// on to contain a substring.
func (l *lookup) scan(prefix Term, substring string, limit int) (matches, bool) {
	var found matches
	ok := true
	stopAt := max(l.visits-(limit+1)*visitsPerKey, 0)
	l.postings.AscendGreaterOrEqual(&posting{term: prefix}, func(p *posting) bool {
		rest, inRange := strings.CutPrefix(string(p.term), string(prefix))
		if !inRange {
			return false
		}
		mayBeCutOff := len(rest) == maxPartBytes
		if mayBeCutOff || strings.Contains(rest, substring) {
			found.add(p.places)
		}
		l.visits--
		ok = found.count <= limit && l.visits >= stopAt
		return ok
	})
	return found, ok
}
