package search

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	maxExpressionBytes = 64 << 10
	maxNesting         = 64
)

var tokenPattern = regexp.MustCompile(`^(?:` +
	`"[^"]*"|'[^']*'|\d+\.?\d*|\.\d+|[\pL_][\pL\pN\pM_.-]*|` +
	`\.\.|::|//|!=|<=|>=|[-()\[\].@,/|+=<>*:$])`)

// precedence lists the binary operators, loosest first.
var precedence = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

var nodeTypes = []string{"node", "text", "comment", "processing-instruction"}

// parser reads XPath 1.0 by recursive descent. After the first error it has no
// tokens left, so that every loop ends.
type parser struct {
	tokens  []string
	nesting int
	err     error
}

func parse(text string) (expr, error) {
	if len(text) > maxExpressionBytes {
		return expr{}, fmt.Errorf("it has more than %d bytes", maxExpressionBytes)
	}
	tokens, err := tokenize(text)
	if err != nil {
		return expr{}, err
	}
	p := parser{tokens: tokens}
	e := p.expression()
	if len(p.tokens) > 0 {
		p.unexpected()
	}
	return e, p.err
}

func tokenize(text string) ([]string, error) {
	var tokens []string
	for {
		text = strings.TrimLeft(text, blanks)
		if text == "" {
			return tokens, nil
		}
		token := tokenPattern.FindString(text)
		if token == "" {
			return nil, fmt.Errorf("unexpected %.20q", text)
		}
		tokens = append(tokens, token)
		text = text[len(token):]
	}
}

// check records the first error, and drops the tokens that are left.
func (p *parser) check(err error) {
	if err != nil && p.err == nil {
		p.err = err
		p.tokens = nil
	}
}

func (p *parser) unexpected() {
	token := p.peek(0)
	switch token {
	case "":
		p.check(errors.New("it ends too soon"))
	case ":":
		p.check(errors.New("a query binds no prefixes; use name() or local-name()"))
	default:
		p.check(fmt.Errorf("unexpected %.20q", token))
	}
}

func (p *parser) peek(ahead int) string {
	if ahead < len(p.tokens) {
		return p.tokens[ahead]
	}
	return ""
}

func (p *parser) next() string {
	token := p.peek(0)
	p.tokens = p.tokens[min(1, len(p.tokens)):]
	return token
}

// accept consumes the token if it comes next, and reports whether it did.
func (p *parser) accept(token string) bool {
	if p.peek(0) != token {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(token string) {
	if !p.accept(token) {
		p.unexpected()
	}
}

func isLiteral(token string) bool { return token != "" && (token[0] == '"' || token[0] == '\'') }

func isNumber(token string) bool {
	digits := strings.TrimPrefix(token, ".")
	return digits != "" && '0' <= digits[0] && digits[0] <= '9'
}

func isName(token string) bool {
	if token == "" {
		return false
	}
	first := token[0]
	isLetter := 'a' <= first && first <= 'z' || 'A' <= first && first <= 'Z'
	return isLetter || first == '_' || first >= utf8.RuneSelf
}

func (p *parser) expression() expr {
	p.nesting++
	if p.nesting > maxNesting {
		p.check(fmt.Errorf("it is nested more than %d deep", maxNesting))
	}
	defer func() { p.nesting-- }()
	return p.operation(0)
}

func (p *parser) operation(level int) expr {
	if level == len(precedence) {
		return p.signed()
	}
	e := p.operation(level + 1)
	for slices.Contains(precedence[level], p.peek(0)) {
		operator := p.next()
		e = binary(operator, e, p.operation(level+1))
	}
	return e
}

func (p *parser) signed() expr {
	sign := 1.0
	isSigned := false
	for p.accept("-") {
		sign = -sign
		isSigned = true
	}
	e := p.path()
	for p.accept("|") {
		e = union(p.nodeSet(e), p.nodeSet(p.path()))
	}
	if isSigned {
		return binary("*", constant(numberKind, sign), e)
	}
	return e
}

// nodeSet returns e, which must yield a node-set.
func (p *parser) nodeSet(e expr) expr {
	if e.kind != nodeSetKind {
		p.check(fmt.Errorf("a %s stands where a node-set is needed", e.kind))
	}
	return e
}

func (p *parser) path() expr {
	token := p.peek(0)
	isCall := isName(token) && p.peek(1) == "(" && !slices.Contains(nodeTypes, token)
	startsPrimary := token == "(" || isCall || isLiteral(token) || isNumber(token)
	switch {
	case token == "/" && !startsStep(p.peek(1)):
		p.next()
		return documentRoot
	case token == "/" || token == "//":
		return pathExpr(&documentRoot, p.steps(nil))
	case !startsPrimary:
		return pathExpr(nil, p.steps([]step{p.step()}))
	}
	e := p.primary()
	if predicates := p.predicates(); predicates != nil {
		e = filterExpr(p.nodeSet(e), predicates)
	}
	if steps := p.steps(nil); steps != nil {
		return pathExpr(new(p.nodeSet(e)), steps)
	}
	return e
}

func startsStep(token string) bool {
	return isName(token) || slices.Contains([]string{".", "..", "@", "*"}, token)
}

func (p *parser) primary() expr {
	token := p.next()
	switch {
	case token == "(":
		inner := p.expression()
		p.expect(")")
		return inner
	case isLiteral(token):
		return constant(stringKind, token[1:len(token)-1])
	case isNumber(token):
		return constant(numberKind, parseNumber(token))
	default:
		e, err := call(token, p.arguments())
		p.check(err)
		return e
	}
}

// arguments reads the list of a call, with its parentheses.
func (p *parser) arguments() []expr {
	var args []expr
	p.expect("(")
	for p.err == nil && !p.accept(")") {
		if len(args) > 0 {
			p.expect(",")
		}
		args = append(args, p.expression())
	}
	return args
}

// steps reads the steps that follow a slash.
func (p *parser) steps(steps []step) []step {
	for p.peek(0) == "/" || p.peek(0) == "//" {
		if p.next() == "//" {
			steps = append(steps, anyDepth)
		}
		steps = append(steps, p.step())
	}
	return steps
}

func (p *parser) step() step {
	axis := "child"
	switch {
	case p.accept("."):
		return mustStep("self", anyNode)
	case p.accept(".."):
		return mustStep("parent", anyNode)
	case p.accept("@"):
		axis = "attribute"
	case p.peek(1) == "::":
		axis = p.next()
		p.next()
	}
	if token := p.peek(0); token != "*" && !isName(token) {
		p.unexpected()
		return step{}
	}
	test := p.next()
	var target *string
	if slices.Contains(nodeTypes, test) && p.accept("(") {
		test += "()"
		if test == instruction && isLiteral(p.peek(0)) {
			target = new(p.primary().form.constant.(string))
		}
		p.expect(")")
	}
	s, err := newStep(axis, test)
	p.check(err)
	if err != nil {
		return step{}
	}
	s.target = target
	s.predicates = p.predicates()
	return s
}

func (p *parser) predicates() (predicates []expr) {
	for p.accept("[") {
		predicates = append(predicates, p.expression())
		p.expect("]")
	}
	return predicates
}
