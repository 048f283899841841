package filter

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

// term is a compiled part of an SQL92 selector. It yields a number (see number.go),
// a string, a bool, or nil for what is absent. Only true counts as true.
type term func(qos.Properties) any

func constant(v any) term { return func(qos.Properties) any { return v } }

func property(name string) term {
	return func(properties qos.Properties) any {
		p, found := properties.Find(name)
		if !found {
			return nil
		}
		parse := parseNumber
		switch strings.ToLower(p.Type) {
		case "boolean":
			return properties.IsTrue(name)
		case "byte", "short", "int", "integer", "long":
		case "float", "double":
			parse = parseFloat
		default:
			return p.Value()
		}
		n, err := parse(strings.TrimSpace(p.Value()))
		if err != nil {
			return p.Value()
		}
		return n
	}
}

func not(t term) term { return func(p qos.Properties) any { return t(p) != true } }

func all(terms ...term) term {
	return func(p qos.Properties) any {
		return !slices.ContainsFunc(terms, func(t term) bool { return t(p) != true })
	}
}

func anyOf(terms ...term) term {
	return func(p qos.Properties) any {
		return slices.ContainsFunc(terms, func(t term) bool { return t(p) == true })
	}
}

// oneOf holds if a equals one of the candidates. Like between it evaluates a
// once, or nested tests would take exponential time.
func oneOf(a term, candidates ...term) term {
	return func(p qos.Properties) any {
		x := a(p)
		return slices.ContainsFunc(candidates, func(candidate term) bool { return areEqual(x, candidate(p)) })
	}
}

func between(a, low, high term) term {
	return func(p qos.Properties) any {
		x := a(p)
		return inOrder(x, low(p), 0, 1) && inOrder(x, high(p), -1, 0)
	}
}

func ordered(a, b term, outcomes ...int) term {
	return func(p qos.Properties) any { return inOrder(a(p), b(p), outcomes...) }
}

func areEqual(x, y any) bool {
	if _, isBool := x.(bool); isBool {
		return x == y
	}
	return inOrder(x, y, 0)
}

// inOrder holds if two numbers or two strings compare as one of the outcomes: -1 for less, 0 for equal, 1 for more.
func inOrder(x, y any, outcomes ...int) bool {
	if first, isString := x.(string); isString {
		second, alike := y.(string)
		return alike && slices.Contains(outcomes, strings.Compare(first, second))
	}
	outcome, isOrdered := compareNumbers(x, y)
	return isOrdered && slices.Contains(outcomes, outcome)
}

// arithmetic applies an operator to two terms. The result is absent if an operand is.
func arithmetic(operator string, a, b term) term {
	return func(p qos.Properties) any {
		x := a(p)
		y := b(p)
		if x == nil || y == nil {
			return nil
		}
		return calculate(operator, x, y)
	}
}

func matches(t term, pattern *regexp.Regexp) term {
	return func(p qos.Properties) any {
		text, isString := t(p).(string)
		return isString && pattern.MatchString(text)
	}
}

const noEscape rune = -1

// likePattern translates the pattern of a LIKE to a regular expression.
func likePattern(like string, escape rune) (*regexp.Regexp, error) {
	expression := []byte("(?s)")
	escaped := false
	for _, r := range like {
		isSpecial := r == escape || r == '%' || r == '_'
		switch {
		case escaped || !isSpecial:
			expression = append(expression, regexp.QuoteMeta(string(r))...)
			escaped = false
		case r == escape:
			escaped = true
		case r == '%':
			expression = append(expression, ".*"...)
		default:
			expression = append(expression, '.')
		}
	}
	if escaped {
		return nil, errors.New("the pattern of LIKE ends in its escape character")
	}
	return wholeMatch(string(expression))
}
