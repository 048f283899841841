package search

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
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
	var p parser
	for text = strings.TrimLeft(text, blanks); text != ""; text = strings.TrimLeft(text, blanks) {
		token := tokenPattern.FindString(text)
		if token == "" {
			return expr{}, fmt.Errorf("unexpected %.20q", text)
		}
		p.tokens, text = append(p.tokens, token), text[len(token):]
	}
	e := p.expression()
	if len(p.tokens) > 0 {
		p.unexpected()
	}
	return e, p.err
}

func (p *parser) check(err error) {
	if err != nil && p.err == nil {
		p.err, p.tokens = err, nil
	}
}

func (p *parser) unexpected() {
	switch token := p.peek(0); token {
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

func (p *parser) accept(token string) bool { return p.peek(0) == token && p.next() != "" }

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
	return token != "" && (token[0] >= 0x80 || token[0] == '_' || 'a' <= token[0]|0x20 && token[0]|0x20 <= 'z')
}

func (p *parser) expression() expr {
	if p.nesting++; p.nesting > maxNesting {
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
	sign, isSigned := 1.0, false
	for p.accept("-") {
		sign, isSigned = -sign, true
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

func (p *parser) nodeSet(e expr) expr {
	if e.kind != nodeSetKind {
		p.check(fmt.Errorf("a %s stands where a node-set is needed", e.kind))
	}
	return e
}

func (p *parser) path() expr {
	token := p.peek(0)
	isCall := isName(token) && p.peek(1) == "(" && !slices.Contains(nodeTypes, token)
	switch {
	case token == "/" && !startsStep(p.peek(1)):
		p.next()
		return documentRoot
	case token == "/" || token == "//":
		return pathExpr(&documentRoot, p.steps(nil))
	case token != "(" && !isCall && !isLiteral(token) && !isNumber(token):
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
	switch token := p.next(); {
	case token == "(":
		defer p.expect(")")
		return p.expression()
	case isLiteral(token):
		return constant(stringKind, token[1:len(token)-1])
	case isNumber(token):
		return constant(numberKind, parseNumber(token))
	default:
		var args []expr
		for p.expect("("); p.err == nil && !p.accept(")"); args = append(args, p.expression()) {
			if args != nil {
				p.expect(",")
			}
		}
		e, err := call(token, args)
		p.check(err)
		return e
	}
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
	test, target := p.next(), (*string)(nil)
	if slices.Contains(nodeTypes, test) && p.accept("(") {
		if test += "()"; test == instruction && isLiteral(p.peek(0)) {
			target = new(p.primary().form.constant.(string))
		}
		p.expect(")")
	}
	s, err := newStep(axis, test)
	if p.check(err); err != nil {
		return step{}
	}
	s.target, s.predicates = target, p.predicates()
	return s
}

func (p *parser) predicates() (predicates []expr) {
	for p.accept("[") {
		predicates = append(predicates, p.expression())
		p.expect("]")
	}
	return predicates
}
