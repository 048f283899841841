package search

import (
	"math"
	"slices"
)

// binary returns the expression for an operator other than '|'.
func binary(operator string, a, b expr) (e expr) {
	switch operator {
	case "or":
		e = expr{kind: booleanKind, eval: func(f focus) value { return f.boolean(a) || f.boolean(b) }}
	case "and":
		e = expr{kind: booleanKind, eval: func(f focus) value { return f.boolean(a) && f.boolean(b) }}
	case "+", "-", "*", "div", "mod":
		e = expr{kind: numberKind, eval: func(f focus) value { return calculate(operator, f.number(a), f.number(b)) }}
	default:
		e = comparison(operator, a, b)
	}
	e.positional = a.positional || b.positional
	e.form = &form{operation: operator, operands: []expr{a, b}}
	eval := e.eval
	e.eval = func(f focus) value {
		f.spend(1)
		return eval(f)
	}
	return e
}

func calculate(operator string, x, y float64) float64 {
	switch operator {
	case "+":
		return x + y
	case "-":
		return x - y
	case "*":
		return x * y
	case "div":
		return x / y
	default:
		return math.Mod(x, y)
	}
}

func union(a, b expr) expr {
	return expr{
		kind:       nodeSetKind,
		positional: a.positional || b.positional,
		form:       &form{operation: "|", operands: []expr{a, b}},
		eval:       func(f focus) value { return f.inOrder(slices.Concat(f.nodes(a), f.nodes(b))) },
	}
}

// inOrder sorts nodes into document order and drops repeats, in place.
func (d *document) inOrder(nodes nodeSet) nodeSet {
	d.spend(1 + len(nodes))
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// comparison returns the expression for =, <, and the like. It holds for a node-set if it holds for any of its nodes.
func comparison(operator string, a, b expr) expr {
	withBoolean := a.kind == booleanKind || b.kind == booleanKind
	operands := func(f focus, e expr) []value {
		v := e.eval(f)
		nodes, isSet := v.(nodeSet)
		if !isSet {
			return []value{v}
		}
		if withBoolean {
			return []value{len(nodes) > 0}
		}
		texts := make([]value, len(nodes))
		for i, r := range nodes {
			texts[i] = f.text(r)
		}
		return texts
	}
	return expr{kind: booleanKind, eval: func(f focus) value {
		left := operands(f, a)
		right := operands(f, b)
		return slices.ContainsFunc(left, func(x value) bool {
			return slices.ContainsFunc(right, func(y value) bool { return f.compare(operator, x, y) })
		})
	}}
}

func (d *document) compare(operator string, x, y value) bool {
	d.spend(1)
	switch operator {
	case "=":
		return d.equal(x, y)
	case "!=":
		return !d.equal(x, y)
	case "<":
		return d.toNumber(x) < d.toNumber(y)
	case "<=":
		return d.toNumber(x) <= d.toNumber(y)
	case ">":
		return d.toNumber(x) > d.toNumber(y)
	default:
		return d.toNumber(x) >= d.toNumber(y)
	}
}

func (d *document) equal(x, y value) bool {
	switch {
	case either[bool](x, y):
		return toBoolean(x) == toBoolean(y)
	case either[float64](x, y):
		return d.toNumber(x) == d.toNumber(y)
	default:
		return d.toString(x) == d.toString(y)
	}
}

func either[T any](x, y value) bool {
	_, first := x.(T)
	_, second := y.(T)
	return first || second
}
