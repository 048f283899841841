package search

import "slices"

// need is a condition on terms that a document meets whenever an expression is
// true in it. The reverse does not hold. The zero value is always met.
type need struct {
	kind needKind
	// name is spelled as in a [Term].
	name, value string
	// parts are the operands of needAll and needEither.
	parts []need
	// scans is set if a catalog has to go through a range of terms for it.
	scans bool
}

type needKind int

const (
	needNothing   needKind = iota
	needName               // a node of that name
	needMixed              // a mixed element of that name, which may have any value
	needValue              // a node of that name with that value
	needPrefix             // one whose value starts with it
	needSubstring          // one whose value contains it
	needAll
	needEither
)

// term returns the one term that meets a needName, a needMixed or a needValue.
func (n need) term() Term {
	switch n.kind {
	case needMixed:
		return mixedTerm(n.name)
	case needValue:
		return valueTerm(n.name, n.value)
	default:
		return nameTerm(n.name)
	}
}

func both(a, b need) need {
	if a.kind == needNothing {
		return b
	}
	if b.kind == needNothing {
		return a
	}
	return join(needAll, a, b)
}

func eitherOf(a, b need) need {
	if a.kind == needNothing || b.kind == needNothing {
		return need{}
	}
	return join(needEither, a, b)
}

// join combines two needs, and flattens a chain of like operators into one list.
// It may reuse the memory of a, which must not be used afterwards.
func join(kind needKind, a, b need) need {
	joined := need{kind: kind, parts: a.parts, scans: a.scans || b.scans}
	if a.kind != kind {
		joined.parts = []need{a}
	}
	if b.kind == kind {
		joined.parts = append(joined.parts, b.parts...)
	} else {
		joined.parts = append(joined.parts, b)
	}
	return joined
}

// subject says under which name the values of some nodes are found among the
// terms. The name is empty if that is not known.
type subject struct {
	name      string
	isElement bool
}

// after returns the subject of the nodes that a step leads to.
func (from subject) after(s *step) subject {
	name := s.name()
	switch {
	case s.axis == "self" && s.test == anyNode:
		return from
	case s.axis == "child" && s.test == "text()":
		return subject{name: from.name}
	case s.axis == "attribute" && name != "":
		return subject{name: attributeMark + name}
	case name == "" || name == wrapperName: // the wrapper is in no key
		return subject{}
	default:
		return subject{name: name, isElement: true}
	}
}

// subjectOf returns the subject of the nodes that an expression yields.
func subjectOf(e expr, context subject) subject {
	if e.form.operation != pathForm && e.form.operation != filterForm {
		return subject{}
	}
	if len(e.form.operands) > 0 {
		context = subjectOf(e.form.operands[0], context)
	}
	for i := range e.form.steps {
		context = context.after(&e.form.steps[i])
	}
	return context
}

// present is the need for a node of the subject.
func (from subject) present() need {
	if nameTerm(from.name) == anyTerm {
		return need{}
	}
	return need{kind: needName, name: from.name}
}

// having is the need for a node of the subject whose string-value fits a value.
func (from subject) having(kind needKind, value string) need {
	if from.name == "" || value == "" {
		return need{}
	}
	fitting := need{kind: kind, name: from.name, value: value, scans: kind != needValue}
	if from.isElement {
		return eitherOf(fitting, need{kind: needMixed, name: from.name})
	}
	return fitting
}

// needOf returns what must be there for an expression to be true, or not empty.
func needOf(e expr, context subject) need {
	operands := e.form.operands
	switch e.form.operation {
	case pathForm, filterForm:
		return needOfPath(e.form, context)
	case "and":
		return both(needOf(operands[0], context), needOf(operands[1], context))
	case "or", "|":
		return eitherOf(needOf(operands[0], context), needOf(operands[1], context))
	case "boolean":
		return needOf(operands[0], context)
	case "=", "!=", "<", "<=", ">", ">=":
		left := needOfCompared(operands[0], e.form.operation, operands[1], context)
		right := needOfCompared(operands[1], e.form.operation, operands[0], context)
		return both(left, right)
	case "starts-with":
		return needOfSearched(needPrefix, e.form, context)
	case "contains":
		return needOfSearched(needSubstring, e.form, context)
	default:
		return need{}
	}
}

func needOfPath(path *form, context subject) need {
	var all need
	for _, start := range path.operands {
		all = needOf(start, context)
		context = subjectOf(start, context)
	}
	for _, predicate := range path.predicates {
		all = both(all, needOf(predicate, context))
	}
	for i := range path.steps {
		s := &path.steps[i]
		context = context.after(s)
		if s.name() != "" {
			all = both(all, context.present())
		}
		for _, predicate := range s.predicates {
			all = both(all, needOf(predicate, context))
		}
	}
	return all
}

// comparesNodes reports whether a comparison is false when this operand is an empty set.
func comparesNodes(operand, other expr) bool {
	return operand.kind == nodeSetKind && other.kind != booleanKind
}

// needOfCompared returns what a comparison needs of one of its operands.
func needOfCompared(operand expr, operator string, other expr, context subject) need {
	if !comparesNodes(operand, other) {
		return need{}
	}
	present := needOf(operand, context)
	if operator != "=" {
		return present
	}
	return both(present, subjectOf(operand, context).having(needValue, spelling(other)))
}

// searchesNodes reports whether a call of starts-with or contains is false when
// its first argument is an empty set.
func searchesNodes(call *form) bool {
	return call.operands[0].kind == nodeSetKind && spelling(call.operands[1]) != ""
}

func needOfSearched(kind needKind, call *form, context subject) need {
	if !searchesNodes(call) {
		return need{}
	}
	nodes := call.operands[0]
	return both(needOf(nodes, context), subjectOf(nodes, context).having(kind, spelling(call.operands[1])))
}

// spelling returns a literal as a string, or "" for any other expression.
func spelling(e expr) string {
	switch literal := e.form.constant.(type) {
	case string:
		return literal
	case float64:
		return formatNumber(literal)
	}
	isOther := func(factor expr) bool { return factor.kind != numberKind || factor.form.operation != constantForm }
	if e.form.operation != "*" || slices.ContainsFunc(e.form.operands, isOther) {
		return ""
	}
	// The parser reads a negative number as a product.
	sign := e.form.operands[0].form.constant.(float64)
	number := e.form.operands[1].form.constant.(float64)
	return formatNumber(sign * number)
}
