package search

import (
	"fmt"
	"slices"
	"strings"

	"github.com/antchfx/xpath"
)

// step is one location step.
type step struct {
	axis, test string
	// walk yields the nodes on the axis that pass the test, in any order.
	walk       *xpath.Expr
	predicates []expr
	// target is the name in processing-instruction('name').
	target *string
}

const (
	anyNode     = "node()"
	instruction = "processing-instruction()"
)

var (
	forwardAxes = []string{
		"attribute", "child", "descendant", "descendant-or-self", "following", "following-sibling", "self",
	}
	reverseAxes = []string{"ancestor", "ancestor-or-self", "parent", "preceding", "preceding-sibling"}

	documentRoot = constant(nodeSetKind, nodeSet{rootRef})
	anyDepth     = mustStep("descendant-or-self", anyNode)
)

func newStep(axis, test string) (step, error) {
	if !slices.Contains(forwardAxes, axis) && !slices.Contains(reverseAxes, axis) {
		return step{}, fmt.Errorf("there is no axis %q", axis)
	}
	libraryTest := test
	if test == instruction {
		libraryTest = anyNode
	}
	walk, err := xpath.Compile(axis + "::" + libraryTest)
	return step{axis: axis, test: test, walk: walk}, err
}

func mustStep(axis, test string) step {
	s, err := newStep(axis, test)
	if err != nil {
		panic(err)
	}
	return s
}

// name returns the name that the step tests for, or "".
func (s *step) name() string {
	if s.test == "*" || strings.HasSuffix(s.test, ")") {
		return ""
	}
	return s.test
}

func (s *step) countsPositions() bool { return slices.ContainsFunc(s.predicates, expr.countsPositions) }

// pathExpr applies steps to start, or with a nil start to the context node.
func pathExpr(start *expr, steps []step) expr {
	steps = shorten(steps)
	e := expr{kind: nodeSetKind, form: &form{operation: pathForm, steps: steps}}
	if start != nil {
		e.positional = start.positional
		e.form.operands = []expr{*start}
	}
	e.eval = func(f focus) value {
		nodes := nodeSet{f.node}
		if start != nil {
			nodes = f.nodes(*start)
		}
		for i := range steps {
			nodes = steps[i].apply(f.document, nodes)
		}
		return nodes
	}
	return e
}

// shorten turns //name into one walk where no predicate counts positions.
func shorten(steps []step) (short []step) {
	for _, s := range steps {
		last := len(short) - 1
		followsAnyDepth := last >= 0 && short[last].walk == anyDepth.walk
		if followsAnyDepth && s.axis == "child" && !s.countsPositions() {
			s.axis = "descendant"
			s.walk = mustStep("descendant", s.test).walk
			short = short[:last]
		}
		short = append(short, s)
	}
	return short
}

// walkCost is the price in steps of starting a walk.
const walkCost = 4

// apply returns the nodes that the step leads to from any of the given ones.
func (s *step) apply(d *document, from nodeSet) (to nodeSet) {
	for _, r := range from {
		start := len(to)
		to = s.collect(to, d, r)
		found := d.inOrder(to[start:])
		if len(s.predicates) > 0 && slices.Contains(reverseAxes, s.axis) {
			slices.Reverse(found)
		}
		kept := d.filter(found, s.predicates)
		to = to[:start+len(kept)]
	}
	return d.inOrder(to)
}

// collect appends the nodes on the step's axis that pass its node test.
func (s *step) collect(to nodeSet, d *document, from ref) nodeSet {
	d.spend(walkCost)
	kind := d.node(from).kind
	if s.axis == "attribute" && kind != xpath.ElementNode {
		return to
	}
	if s.axis == "following" && kind == xpath.AttributeNode {
		// The library leaves out the children of the attribute's element.
		inside := mustStep("descendant", s.test)
		inside.target = s.target
		from, _ = d.parent(from)
		to = inside.collect(to, d, from)
	}
	found := s.walk.Select(&navigator{d, from})
	for found.MoveNext() {
		r := found.Current().(*navigator).cursor
		if s.passesInstructionTest(d.node(r)) {
			to = append(to, r)
		}
	}
	return to
}

// passesInstructionTest applies processing-instruction(), the one node test that the library lacks.
// Every node passes if the step has another test.
func (s *step) passesInstructionTest(n *node) bool {
	if s.test != instruction {
		return true
	}
	return n.kind == instructionNode && (s.target == nil || *s.target == n.local)
}

// filter keeps, in place, the nodes that pass each predicate in turn.
func (d *document) filter(nodes nodeSet, predicates []expr) nodeSet {
	for _, p := range predicates {
		kept := nodes[:0]
		for i, r := range nodes {
			d.spend(1)
			result := p.eval(focus{document: d, node: r, position: i + 1, size: len(nodes)})
			if holdsAt(result, i+1) {
				kept = append(kept, r)
			}
		}
		nodes = kept
	}
	return nodes
}

// holdsAt reports whether the result of a predicate keeps the node at a position. A number selects that position.
func holdsAt(result value, position int) bool {
	if number, isNumber := result.(float64); isNumber {
		return number == float64(position)
	}
	return toBoolean(result)
}

func filterExpr(set expr, predicates []expr) expr {
	return expr{
		kind:       nodeSetKind,
		positional: set.positional,
		form:       &form{operation: filterForm, operands: []expr{set}, predicates: predicates},
		eval:       func(f focus) value { return f.filter(slices.Clone(f.nodes(set)), predicates) },
	}
}
