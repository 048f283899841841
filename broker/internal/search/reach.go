package search

import (
	"math"
	"slices"
)

// reach says where in the document the nodes of a set may lie. It serves to
// prove that an expression never looks from one key into another.
type reach struct {
	root, wrapper bool
	// depth is the least depth of the nodes inside keys, where <key> itself has 0.
	depth int
}

// nowhere is the depth of a set that has no nodes inside keys.
const nowhere = math.MaxInt32

func (r reach) isAboveKeys() bool { return r.root || r.wrapper }

// isPerKey reports whether a query selects the same in a key whatever other
// keys the document has. In doubt it says no.
func isPerKey(query expr) bool {
	_, proven := reachOf(query, reach{root: true, depth: nowhere})
	return proven
}

// reachOf returns where a node-set lies, and whether its part in each key
// depends on that key alone.
func reachOf(e expr, context reach) (reach, bool) {
	switch e.form.operation {
	case constantForm: // the root, which is out of bounds for a predicate
		return context, context.root
	case "|":
		a, provenA := reachOf(e.form.operands[0], context)
		b, provenB := reachOf(e.form.operands[1], context)
		joined := reach{root: a.root || b.root, wrapper: a.wrapper || b.wrapper, depth: min(a.depth, b.depth)}
		return joined, provenA && provenB
	case filterForm:
		set, proven := reachOf(e.form.operands[0], context)
		if !proven || slices.ContainsFunc(e.form.predicates, expr.countsPositions) {
			return reach{}, false
		}
		return set.filtered(e.form.predicates)
	case pathForm:
		return reachOfPath(e.form, context)
	default:
		return reach{}, false
	}
}

func reachOfPath(path *form, at reach) (reach, bool) {
	proven := true
	if len(path.operands) > 0 {
		at, proven = reachOf(path.operands[0], at)
	}
	for i := 0; proven && i < len(path.steps); i++ {
		at, proven = at.after(&path.steps[i])
	}
	return at, proven
}

// after returns where a step leads.
func (r reach) after(s *step) (reach, bool) {
	to, proven := r.along(s)
	if !proven || s.countsPositions() && r.spansKeys(s) {
		return reach{}, false
	}
	to.root = to.root && s.test == anyNode
	to.wrapper = to.wrapper && s.admits(wrapperName)
	if !s.admits(keyName) {
		to.depth = max(to.depth, 1)
	}
	return to.filtered(s.predicates)
}

// admits reports whether an element of that name passes the step's node test.
func (s *step) admits(name string) bool { return s.test == name || s.test == "*" || s.test == anyNode }

// along returns where the axis of a step leads.
func (r reach) along(s *step) (reach, bool) {
	below := r.depth + 1
	if r.depth == nowhere {
		below = nowhere
	}
	switch s.axis {
	case "self":
		return r, true
	case "attribute":
		return reach{depth: below}, true
	case "child":
		if r.wrapper {
			below = 0
		}
		return reach{wrapper: r.root, depth: below}, true
	case "descendant":
		if r.isAboveKeys() {
			below = 0
		}
		return reach{wrapper: r.root, depth: below}, true
	case "descendant-or-self":
		if r.isAboveKeys() {
			return reach{root: r.root, wrapper: true}, true
		}
		return r, true
	case "parent":
		staysInside := r.depth > 0 || !s.admits(wrapperName)
		return reach{depth: max(r.depth-1, 0)}, staysInside && !r.isAboveKeys()
	case "ancestor", "ancestor-or-self":
		return reach{}, !s.admits(wrapperName) && !r.isAboveKeys()
	case "following-sibling", "preceding-sibling":
		return r, r.depth > 0 && !r.isAboveKeys()
	default:
		return reach{}, false
	}
}

// spansKeys reports whether a step may lead from one node into several keys.
func (r reach) spansKeys(s *step) bool {
	if s.axis == "child" {
		return r.wrapper && s.admits(keyName)
	}
	return r.isAboveKeys()
}

// filtered returns where the nodes lie that pass the predicates.
func (r reach) filtered(predicates []expr) (reach, bool) {
	if len(predicates) == 0 {
		return r, true
	}
	// The root and the wrapper have no attributes, so //*[@id='5'] is rid of them at once.
	if r.isAboveKeys() && !demandsAttribute(predicates[0]) {
		return reach{}, false
	}
	inside := reach{depth: r.depth}
	return inside, inside.confines(predicates)
}

// confines reports whether expressions look only at the key of their context node.
func (r reach) confines(expressions []expr) bool {
	for _, e := range expressions {
		var proven bool
		if e.kind == nodeSetKind {
			_, proven = reachOf(e, r)
		} else {
			proven = r.confines(e.form.operands)
		}
		if !proven {
			return false
		}
	}
	return true
}

// demandsAttribute reports whether a predicate is false for a node without attributes.
func demandsAttribute(e expr) bool {
	operands := e.form.operands
	switch e.form.operation {
	case pathForm:
		return len(operands) == 0 && len(e.form.steps) > 0 && e.form.steps[0].axis == "attribute"
	case "and":
		return demandsAttribute(operands[0]) || demandsAttribute(operands[1])
	case "or", "|":
		return demandsAttribute(operands[0]) && demandsAttribute(operands[1])
	case "=", "!=", "<", "<=", ">", ">=":
		byLeft := comparesNodes(operands[0], operands[1]) && demandsAttribute(operands[0])
		byRight := comparesNodes(operands[1], operands[0]) && demandsAttribute(operands[1])
		return byLeft || byRight
	case "starts-with", "contains":
		return searchesNodes(e.form) && demandsAttribute(operands[0])
	default:
		return false
	}
}
