package search

import (
	"math"
	"strconv"
	"strings"
)

// value is a nodeSet, string, float64 or bool.
type value any

// nodeSet is in document order, without repeats.
type nodeSet []ref

// kind is the type of a value, which XPath 1.0 knows before evaluation.
type kind string

const (
	nodeSetKind kind = "node-set"
	stringKind  kind = "string"
	numberKind  kind = "number"
	booleanKind kind = "boolean"
)

// focus is the context of an evaluation.
type focus struct {
	*document
	node           ref
	position, size int
}

// expr is a compiled expression.
type expr struct {
	kind kind
	eval func(focus) value
	// positional is set if the value depends on position() or last().
	positional bool
	// form is how the expression was put together.
	form *form
}

// form is the syntax of an expression, from which its needs and its reach are
// worked out before any evaluation.
type form struct {
	// operation is an operator, the name of a function, or one of the constants below.
	operation string
	// operands holds the arguments, the set that a filter narrows, or the start
	// of a path that does not start at the context node.
	operands   []expr
	steps      []step
	predicates []expr
	constant   value
}

// The operations that are neither operators nor functions.
const (
	constantForm = "(constant)"
	pathForm     = "(path)"
	filterForm   = "(filter)"
)

func constant(k kind, v value) expr {
	return expr{
		kind: k,
		eval: func(focus) value { return v },
		form: &form{operation: constantForm, constant: v},
	}
}

// countsPositions reports whether a predicate depends on where a node stands in its set.
func (e expr) countsPositions() bool { return e.positional || e.kind == numberKind }

func (f focus) string(e expr) string  { return f.toString(e.eval(f)) }
func (f focus) number(e expr) float64 { return f.toNumber(e.eval(f)) }
func (f focus) boolean(e expr) bool   { return toBoolean(e.eval(f)) }
func (f focus) nodes(e expr) nodeSet  { return e.eval(f).(nodeSet) }

const blanks = " \t\r\n"

func (d *document) toString(v value) string {
	switch v := v.(type) {
	case nodeSet:
		if len(v) == 0 {
			return ""
		}
		return d.text(v[0])
	case float64:
		return formatNumber(v)
	case bool:
		return strconv.FormatBool(v)
	default:
		d.spend(1 + len(v.(string))/bytesPerStep)
		return v.(string)
	}
}

func formatNumber(n float64) string {
	switch {
	case n == 0:
		return "0"
	case math.IsInf(n, 1):
		return "Infinity"
	case math.IsInf(n, -1):
		return "-Infinity"
	default:
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
}

func (d *document) toNumber(v value) float64 {
	switch v := v.(type) {
	case float64:
		return v
	case bool:
		if v {
			return 1
		}
		return 0
	default:
		return parseNumber(d.toString(v))
	}
}

// parseNumber knows neither exponents nor a plus sign, as XPath 1.0 says.
func parseNumber(text string) float64 {
	text = strings.Trim(text, blanks)
	if strings.Trim(strings.TrimPrefix(text, "-"), "0123456789.") != "" {
		return math.NaN()
	}
	n, err := strconv.ParseFloat(text, 64)
	if err != nil && !math.IsInf(n, 0) {
		return math.NaN()
	}
	return n
}

func toBoolean(v value) bool {
	switch v := v.(type) {
	case nodeSet:
		return len(v) > 0
	case string:
		return v != ""
	case float64:
		return v != 0 && !math.IsNaN(v)
	default:
		return v.(bool)
	}
}
