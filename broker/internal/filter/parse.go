package filter

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/xbroker/xbroker/qos"
)

const maxNesting = 64

// selectorParser reads a selector by recursive descent. After the first error
// it has only the end token left, so that every loop ends.
type selectorParser struct {
	tokens  []token
	nesting int
	err     error
	// fields, if set, has the only names that the selector may use, each with a value of its type.
	fields qos.Properties
}

// Fields compiles a selector on fields like these, and returns its test. A misspelt name
// or a comparison of unlike types is an error, since its negation would select everything.
func Fields(source string, sample qos.Properties) (func(qos.Properties) bool, error) {
	if len(source) > maxQueryBytes {
		return nil, fmt.Errorf("it has more than %d bytes", maxQueryBytes)
	}
	selector, err := parseSelector(source, sample...)
	return func(fields qos.Properties) bool { return selector(fields) == true }, err
}

func parseSelector(source string, fields ...qos.Property) (term, error) {
	tokens, err := tokenize(source)
	if err != nil {
		return nil, err
	}
	p := selectorParser{tokens: tokens, fields: fields}
	selector := p.disjunction()
	if p.tokens[0].kind != "end" {
		p.expect("end")
	}
	p.requireType(selector, aCondition)
	return selector, p.err
}

func (p *selectorParser) check(err error) {
	if err != nil && p.err == nil {
		p.err, p.tokens = err, p.tokens[len(p.tokens)-1:]
	}
}

// accept consumes the next token if it is of one of the kinds, and returns that kind.
func (p *selectorParser) accept(kinds ...string) string {
	if kind := p.tokens[0].kind; slices.Contains(kinds, kind) {
		p.tokens = p.tokens[1:]
		return kind
	}
	return ""
}

func (p *selectorParser) expect(kinds ...string) token {
	t := p.tokens[0]
	switch {
	case t.kind == "end":
		p.check(errors.New("it ends too soon"))
	case p.accept(kinds...) == "":
		p.check(fmt.Errorf("unexpected %.20q at column %d", t.text, t.column))
	default:
		return t
	}
	return token{}
}

func (p *selectorParser) list(separator string, item func() term) []term {
	terms := []term{item()}
	for p.accept(separator) != "" {
		terms = append(terms, item())
	}
	return terms
}

func (p *selectorParser) disjunction() term {
	if p.nesting++; p.nesting > maxNesting {
		p.check(fmt.Errorf("it is nested more than %d deep", maxNesting))
	}
	defer func() { p.nesting-- }()
	return p.join(anyOf, p.list("OR", p.conjunction))
}

func (p *selectorParser) conjunction() term { return p.join(all, p.list("AND", p.negation)) }

// join leaves a lone term as it is, which may be a number in parentheses.
func (p *selectorParser) join(combine func(...term) term, terms []term) term {
	if len(terms) == 1 {
		return terms[0]
	}
	for _, t := range terms {
		p.requireType(t, aCondition)
	}
	return combine(terms...)
}

func (p *selectorParser) negation() term {
	if p.accept("NOT") != "" {
		negated := p.negation()
		p.requireType(negated, aCondition)
		return not(negated)
	}
	p.refuseQuotedText()
	x := p.sum()
	switch p.accept("=", "<>", "!=", "^=", "<", "<=", ">", ">=", "IS", "NOT") {
	case "=":
		return oneOf(x, p.sumLike(x))
	case "<>", "!=", "^=":
		return not(oneOf(x, p.sumLike(x)))
	case "<":
		return ordered(x, p.sumLike(x), -1)
	case "<=":
		return ordered(x, p.sumLike(x), -1, 0)
	case ">":
		return ordered(x, p.sumLike(x), 1)
	case ">=":
		return ordered(x, p.sumLike(x), 0, 1)
	case "IS":
		present := p.accept("NOT") != ""
		p.expect("NULL")
		return func(properties qos.Properties) any { return (x(properties) != nil) == present }
	case "NOT":
		return not(p.membership(x, p.expect("BETWEEN", "IN", "LIKE", "REGEX").kind))
	default:
		return p.membership(x, p.accept("BETWEEN", "IN", "LIKE", "REGEX"))
	}
}

// refuseQuotedText looks ahead for a test such as city <> "Oslo". It compares two
// properties, and so would pass every message that has no property Oslo.
func (p *selectorParser) refuseQuotedText() {
	if p.tokens[0].kind != "name" || p.fields != nil {
		return
	}
	operand, isEquality := equatedWith(p.tokens[1:])
	if isEquality && operand.kind == "quoted" {
		p.check(fmt.Errorf("%.40s at column %d names a property; text needs single quotes, "+
			"and to compare two properties, quote both names", operand.text, operand.column))
	}
}

// membership reads the rest of a test that NOT may precede. Without one it returns x.
func (p *selectorParser) membership(x term, keyword string) term {
	switch keyword {
	case "BETWEEN":
		low := p.sumLike(x)
		p.expect("AND")
		return between(x, low, p.sumLike(x))
	case "IN":
		p.expect("(")
		defer p.expect(")")
		return oneOf(x, p.list(",", func() term { return p.sumLike(x) })...)
	case "LIKE":
		like, escape := p.expect("text").unquoted(), rune(-1)
		if p.accept("ESCAPE") != "" {
			text := p.expect("text").unquoted()
			if escape, _ = utf8.DecodeRuneInString(text); utf8.RuneCountInString(text) != 1 {
				p.check(errors.New("ESCAPE takes one character"))
			}
		}
		pattern, err := likePattern(like, escape)
		p.check(err)
		p.requireType(x, aText)
		return matches(x, pattern)
	case "REGEX":
		pattern, err := wholeMatch(p.expect("text").unquoted())
		p.check(err)
		p.requireType(x, aText)
		return matches(x, pattern)
	default:
		return x
	}
}

// sumLike reads what x is compared with.
func (p *selectorParser) sumLike(x term) term {
	y := p.sum()
	p.requireType(y, p.typeOf(x))
	return y
}

func (p *selectorParser) sum() term {
	return p.chain(func() term { return p.chain(p.signed, "*", "/") }, "+", "-")
}

func (p *selectorParser) chain(operand func() term, operators ...string) term {
	x := operand()
	for operator := p.accept(operators...); operator != ""; operator = p.accept(operators...) {
		x = arithmetic(operator, x, operand())
	}
	return x
}

func (p *selectorParser) signed() term {
	t := p.expect("+", "-", "(", "TRUE", "FALSE", "text", "number", "name", "quoted")
	switch t.kind {
	case "+", "-":
		return arithmetic(t.kind, constant(0.0), p.signed())
	case "(":
		defer p.expect(")")
		return p.disjunction()
	case "TRUE", "FALSE":
		return constant(t.kind == "TRUE")
	case "text":
		return constant(t.unquoted())
	case "number":
		n, err := parseLiteral(t.text)
		p.check(err)
		return constant(n)
	default:
		p.requireField(t)
		return property(t.unquoted())
	}
}
