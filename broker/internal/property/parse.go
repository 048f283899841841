package property

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/xbroker/xbroker/qos"
)

// A filter runs over all sessions, so its size is bounded.
const (
	maxFilterBytes = 16 << 10
	maxDepth       = 100
)

const (
	blanks = " \t\r\n"
	// keyEnds has what a key cannot hold.
	keyEnds = blanks + `"'()`
)

// ParseFilter reads this grammar, whose words may have any case:
//
//	filter = term {"or" term}
//	term   = clause {"and" clause}
//	clause = KEY ("is" | "eq" | "ne") STRING | KEY "in" list | "not" clause
//	       | "has" KEY | "hasRoles" list | "all" | "(" filter ")"
//	list   = ["["] STRING {[","] STRING} ["]"]
func ParseFilter(text string) (Filter, error) {
	if len(text) > maxFilterBytes {
		return nil, qos.ErrIllegalArgument.Errorf("the filter has %d bytes; the limit is %d", len(text), maxFilterBytes)
	}
	p := &parser{text: text, rest: text}
	f := p.filter()
	if p.skipBlanks(); p.rest != "" {
		p.fail("and, or, or the end")
	}
	return f, p.err
}

// parser keeps its first error, and then reads nothing more.
type parser struct {
	text, rest string
	depth      int
	err        error
}

func (p *parser) fail(expected string) {
	if p.skipBlanks(); p.err == nil {
		column := utf8.RuneCountInString(p.text[:len(p.text)-len(p.rest)]) + 1
		p.err = qos.ErrIllegalArgument.Errorf("the filter needs %s at column %d", expected, column)
	}
	p.rest = ""
}

func (p *parser) skipBlanks() { p.rest = strings.TrimLeft(p.rest, blanks) }

func (p *parser) symbol(s string) (found bool) {
	p.skipBlanks()
	p.rest, found = strings.CutPrefix(p.rest, s)
	return found
}

// word consumes the first of the words that comes next, and returns it or "".
func (p *parser) word(words ...string) string {
	p.skipBlanks()
	for _, word := range words {
		if n := len(word); len(p.rest) >= n && strings.EqualFold(p.rest[:n], word) && (len(p.rest) == n || strings.IndexByte(keyEnds+"[", p.rest[n]) >= 0) {
			p.rest = p.rest[n:]
			return word
		}
	}
	return ""
}

func (p *parser) key() (name string) {
	p.skipBlanks()
	end := strings.IndexAny(p.rest, keyEnds)
	if end < 0 {
		end = len(p.rest)
	}
	name, p.rest = p.rest[:end], p.rest[end:]
	return name
}

func (p *parser) startsWith(characters string) bool {
	p.skipBlanks()
	return p.rest != "" && strings.IndexByte(characters, p.rest[0]) >= 0
}

func (p *parser) filter() Filter {
	return series[anyOf](p, "or", func() Filter { return series[allOf](p, "and", p.clause) })
}

func series[S interface {
	~[]Filter
	Filter
}](p *parser, operator string, part func() Filter) Filter {
	parts := S{part()}
	for p.word(operator) != "" {
		parts = append(parts, part())
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return parts
}

var operators = []string{"is", "eq", "ne", "in"}

func (p *parser) clause() Filter {
	defer func() { p.depth-- }()
	if p.depth++; p.depth > maxDepth {
		p.fail(fmt.Sprint("less nesting than ", maxDepth))
	}
	// A key may be spelled like a word of the grammar.
	if ahead := *p; ahead.key() != "" && ahead.word(operators...) != "" && ahead.startsWith(`"'[`) {
		return p.comparison()
	}
	switch p.word("not", "hasRoles", "has", "all") {
	case "not":
		return negation{p.clause()}
	case "hasRoles":
		return hasRoles(p.list())
	case "has":
		return presence{p.neededKey()}
	case "all":
		return everyone{}
	}
	if !p.symbol("(") {
		return p.comparison()
	}
	f := p.filter()
	if !p.symbol(")") {
		p.fail("a closing parenthesis")
	}
	return f
}

func (p *parser) neededKey() key {
	name := p.key()
	if name == "" {
		p.fail("a property's name")
	}
	if err := checkName(name); err != nil && p.err == nil {
		p.err = err
		p.rest = ""
	}
	return newKey(name)
}

func (p *parser) comparison() Filter {
	f := oneOf{key: p.neededKey()}
	operator := p.word(operators...)
	switch operator {
	case "":
		p.fail("is, eq, ne or in")
	case "in":
		f.values = p.list()
	default:
		f.values = []string{p.quoted()}
	}
	for i := 0; f.name == qos.Roles && i < len(f.values); i++ {
		if roles, err := qos.ParseRoles(f.values[i]); err == nil { // so that any spelling of the set will do
			f.values[i] = qos.FormatRoles(roles)
		}
	}
	if operator == "ne" {
		return negation{f}
	}
	return f
}

func (p *parser) list() []string {
	bracketed := p.symbol("[")
	values := []string{p.quoted()}
	for p.symbol(",") || p.startsWith(`"'`) {
		values = append(values, p.quoted())
	}
	if bracketed && !p.symbol("]") {
		p.fail("a closing bracket")
	}
	return values
}

func (p *parser) quoted() (value string) {
	p.skipBlanks()
	value, rest, ok := qos.CutQuoted(p.rest)
	if p.rest = rest; !ok {
		p.fail("a value between quotes")
	}
	return value
}
