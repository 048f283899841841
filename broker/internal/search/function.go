package search

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/antchfx/xpath"
)

// function is one of XPath 1.0's core library.
type function struct {
	result           kind
	minArgs, maxArgs int
	call             func(f focus, args []expr) value
}

var functions = map[string]function{
	"last":     {numberKind, 0, 0, func(f focus, _ []expr) value { return float64(f.size) }},
	"position": {numberKind, 0, 0, func(f focus, _ []expr) value { return float64(f.position) }},
	"count":    {numberKind, 1, 1, func(f focus, a []expr) value { return float64(len(f.nodes(a[0]))) }},
	// Only a DTD can declare ids.
	"id":            {nodeSetKind, 1, 1, func(focus, []expr) value { return nodeSet{} }},
	"local-name":    ofFirstNode(func(d *document, r ref) string { return d.node(r).local }),
	"name":          ofFirstNode(qualifiedName),
	"namespace-uri": ofFirstNode(namespaceURI),

	"string":           {stringKind, 0, 1, func(f focus, a []expr) value { return f.string(a[0]) }},
	"concat":           {stringKind, 2, math.MaxInt, concat},
	"starts-with":      ofTwoStrings(booleanKind, strings.HasPrefix),
	"contains":         ofTwoStrings(booleanKind, strings.Contains),
	"substring-before": ofTwoStrings(stringKind, substringBefore),
	"substring-after":  ofTwoStrings(stringKind, substringAfter),
	"substring":        {stringKind, 2, 3, substring},
	"string-length":    {numberKind, 0, 1, stringLength},
	"normalize-space":  {stringKind, 0, 1, normalizeSpace},
	"translate":        {stringKind, 3, 3, translate},

	"boolean": {booleanKind, 1, 1, func(f focus, a []expr) value { return f.boolean(a[0]) }},
	"not":     {booleanKind, 1, 1, func(f focus, a []expr) value { return !f.boolean(a[0]) }},
	"true":    {booleanKind, 0, 0, func(focus, []expr) value { return true }},
	"false":   {booleanKind, 0, 0, func(focus, []expr) value { return false }},
	"lang":    {booleanKind, 1, 1, lang},

	"number":  {numberKind, 0, 1, func(f focus, a []expr) value { return f.number(a[0]) }},
	"sum":     {numberKind, 1, 1, sum},
	"floor":   ofNumber(math.Floor),
	"ceiling": ofNumber(math.Ceil),
	"round":   ofNumber(round),
}

var takeNodeSets = []string{"count", "sum", "name", "local-name", "namespace-uri"}

// call compiles a call of a function.
func call(name string, args []expr) (expr, error) {
	fn, known := functions[name]
	switch {
	case !known:
		return expr{}, fmt.Errorf("there is no function %s()", name)
	case len(args) < fn.minArgs || len(args) > fn.maxArgs:
		return expr{}, fmt.Errorf("%s() does not take %d arguments", name, len(args))
	case len(args) == 0 && fn.maxArgs > 0:
		args = []expr{pathExpr(nil, nil)} // the context node
	case slices.Contains(takeNodeSets, name) && args[0].kind != nodeSetKind:
		return expr{}, fmt.Errorf("%s() takes a node-set, not a %s", name, args[0].kind)
	}
	hasPositionalArg := slices.ContainsFunc(args, func(a expr) bool { return a.positional })
	positional := name == "last" || name == "position" || hasPositionalArg
	syntax := &form{operation: name, operands: args}
	return expr{kind: fn.result, positional: positional, form: syntax, eval: func(f focus) value {
		f.spend(1)
		return fn.call(f, args)
	}}, nil
}

func ofFirstNode(describe func(*document, ref) string) function {
	return function{stringKind, 0, 1, func(f focus, a []expr) value {
		if nodes := f.nodes(a[0]); len(nodes) > 0 {
			return describe(f.document, nodes[0])
		}
		return ""
	}}
}

func ofTwoStrings[T any](result kind, compute func(a, b string) T) function {
	return function{result, 2, 2, func(f focus, a []expr) value { return compute(f.string(a[0]), f.string(a[1])) }}
}

func ofNumber(compute func(float64) float64) function {
	return function{numberKind, 1, 1, func(f focus, a []expr) value { return compute(f.number(a[0])) }}
}

func qualifiedName(d *document, r ref) string {
	n := d.node(r)
	if n.prefix == "" {
		return n.local
	}
	return n.prefix + ":" + n.local
}

func namespaceURI(d *document, r ref) string {
	n := d.node(r)
	var uri string
	switch {
	case n.prefix == "xml":
		uri = "http://www.w3.org/XML/1998/namespace"
	case n.prefix != "":
		uri, _ = d.inherited(r, "xmlns", n.prefix)
	case n.kind == xpath.ElementNode: // a default namespace does not apply to attributes
		uri, _ = d.inherited(r, "", "xmlns")
	}
	return uri
}

func concat(f focus, args []expr) value {
	var joined strings.Builder
	for _, a := range args {
		joined.WriteString(f.string(a))
	}
	return joined.String()
}

func round(n float64) float64 {
	if n-math.Floor(n) >= 0.5 {
		return math.Ceil(n)
	}
	return math.Floor(n)
}

func substringBefore(s, part string) string {
	before, _, found := strings.Cut(s, part)
	if !found {
		return ""
	}
	return before
}

func substringAfter(s, part string) string {
	_, after, _ := strings.Cut(s, part)
	return after
}

func stringLength(f focus, args []expr) value {
	return float64(utf8.RuneCountInString(f.string(args[0])))
}

func substring(f focus, args []expr) value {
	text := f.string(args[0])
	first := round(f.number(args[1]))
	end := math.Inf(1)
	if len(args) > 2 {
		end = first + round(f.number(args[2]))
	}
	position := 0.0
	return strings.Map(func(r rune) rune {
		position++
		if position >= first && position < end {
			return r
		}
		return -1
	}, text)
}

func normalizeSpace(f focus, args []expr) value {
	isBlank := func(r rune) bool { return strings.ContainsRune(blanks, r) }
	words := strings.FieldsFunc(f.string(args[0]), isBlank)
	return strings.Join(words, " ")
}

func translate(f focus, args []expr) value {
	text := f.string(args[0])
	from := []rune(f.string(args[1]))
	to := []rune(f.string(args[2]))
	f.spend(len(from))
	replacements := make(map[rune]rune)
	for i, r := range slices.Backward(from) { // backward, so that the first mention of a character counts
		replacements[r] = -1 // which drops it
		if i < len(to) {
			replacements[r] = to[i]
		}
	}
	return strings.Map(func(r rune) rune {
		if replacement, listed := replacements[r]; listed {
			return replacement
		}
		return r
	}, text)
}

func lang(f focus, args []expr) value {
	language, declared := f.inherited(f.node, "xml", "lang")
	if !declared {
		return false
	}
	wanted := f.string(args[0])
	return strings.HasPrefix(strings.ToLower(language)+"-", strings.ToLower(wanted)+"-")
}

func sum(f focus, args []expr) value {
	total := 0.0
	for _, r := range f.nodes(args[0]) {
		total += parseNumber(f.text(r))
	}
	return total
}
