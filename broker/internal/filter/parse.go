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

// check records the first error, and skips to the end token.
func (p *selectorParser) check(err error) {
	if err != nil && p.err == nil {
		p.err = err
		p.tokens = p.tokens[len(p.tokens)-1:]
	}
}

// accept consumes the next token if it is of one of the kinds, and returns that kind.
func (p *selectorParser) accept(kinds ...string) string {
	kind := p.tokens[0].kind
	if !slices.Contains(kinds, kind) {
		return ""
	}
	p.tokens = p.tokens[1:]
	return kind
}

// expect consumes and returns the next token, which must be of one of the kinds.
func (p *selectorParser) expect(kinds ...string) token {
	t := p.tokens[0]
	if t.kind == "end" {
		p.check(errors.New("it ends too soon"))
		return token{}
	}
	if p.accept(kinds...) == "" {
		p.check(fmt.Errorf("unexpected %.20q at column %d", t.text, t.column))
		return token{}
	}
	return t
}

func (p *selectorParser) list(separator string, item func() term) []term {
	terms := []term{item()}
	for p.accept(separator) != "" {
		terms = append(terms, item())
	}
	return terms
}

func (p *selectorParser) disjunction() term {
	p.nesting++
	if p.nesting > maxNesting {
		p.check(fmt.Errorf("it is nested more than %d deep", maxNesting))
	}
	defer func() { p.nesting-- }()
	return p.join(anyOf, p.list("OR", p.conjunction))
}

func (p *selectorParser) conjunction() term { return p.join(all, p.list("AND", p.negation)) }

// join combines conditions. It leaves a lone term as it is, since that may be a number in parentheses.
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
	return p.comparison(p.sum())
}

// comparison reads the rest of a test whose left side is x. If no test follows, it returns x.
func (p *selectorParser) comparison(x term) term {
	switch p.accept("=", "<>", "!=", "^=", "<", "<=", ">", ">=", "IS", "NOT") {
	case "=":
		return oneOf(x, p.operandFor(x))
	case "<>", "!=", "^=":
		return not(oneOf(x, p.operandFor(x)))
	case "<":
		return ordered(x, p.operandFor(x), -1)
	case "<=":
		return ordered(x, p.operandFor(x), -1, 0)
	case ">":
		return ordered(x, p.operandFor(x), 1)
	case ">=":
		return ordered(x, p.operandFor(x), 0, 1)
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
		low := p.operandFor(x)
		p.expect("AND")
		return between(x, low, p.operandFor(x))
	case "IN":
		p.expect("(")
		candidates := p.list(",", func() term { return p.operandFor(x) })
		p.expect(")")
		return oneOf(x, candidates...)
	case "LIKE":
		like := p.expect("text").unquoted()
		pattern, err := likePattern(like, p.escapeClause())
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

// escapeClause reads the optional ESCAPE of a LIKE, and returns its character or noEscape.
func (p *selectorParser) escapeClause() rune {
	if p.accept("ESCAPE") == "" {
		return noEscape
	}
	text := p.expect("text").unquoted()
	if utf8.RuneCountInString(text) != 1 {
		p.check(errors.New("ESCAPE takes one character"))
	}
	escape, _ := utf8.DecodeRuneInString(text)
	return escape
}

// operandFor reads what x is compared with, which must be of the same type.
func (p *selectorParser) operandFor(x term) term {
	y := p.sum()
	p.requireType(y, p.typeOf(x))
	return y
}

func (p *selectorParser) sum() term { return p.chain(p.product, "+", "-") }

func (p *selectorParser) product() term { return p.chain(p.signed, "*", "/") }

// chain reads operands with operators between them, which apply from left to right.
func (p *selectorParser) chain(operand func() term, operators ...string) term {
	x := operand()
	for {
		operator := p.accept(operators...)
		if operator == "" {
			return x
		}
		x = arithmetic(operator, x, operand())
	}
}

func (p *selectorParser) signed() term {
	t := p.expect("+", "-", "(", "TRUE", "FALSE", "text", "number", "name", "quoted")
	switch t.kind {
	case "+", "-":
		return arithmetic(t.kind, constant(0.0), p.signed())
	case "(":
		inner := p.disjunction()
		p.expect(")")
		return inner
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
