package filter

import (
	"fmt"
	"math/big"
	"strings"
)

// The checks in this file apply only to a selector on known fields. A message's properties may be of any name and type.

// The types of a term, as an error names them.
const (
	aCondition = "a condition"
	aNumber    = "a number"
	aText      = "a text"
)

func (p *selectorParser) checksFields() bool { return p.fields != nil && p.err == nil }

func (p *selectorParser) typeOf(t term) string {
	if !p.checksFields() {
		return ""
	}
	switch t(p.fields).(type) {
	case bool:
		return aCondition
	case float64, *big.Int:
		return aNumber
	default:
		return aText
	}
}

func (p *selectorParser) requireType(t term, wanted string) {
	if !p.checksFields() {
		return
	}
	if found := p.typeOf(t); found != wanted {
		p.check(fmt.Errorf("it has %s where %s belongs", found, wanted))
	}
}

func (p *selectorParser) requireField(name token) {
	if !p.checksFields() {
		return
	}
	var names []string
	for _, field := range p.fields {
		if field.Name == name.unquoted() {
			return
		}
		names = append(names, field.Name)
	}
	p.check(fmt.Errorf("%.40q at column %d is not one of %s; text needs single quotes",
		name.unquoted(), name.column, strings.Join(names, ", ")))
}
