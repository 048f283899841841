package filter

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

// term is a compiled part of an SQL92 selector. It yields a float64, a string,
// a bool, or nil for an absent property. Only true counts as true.
type term func(qos.Properties) any

func constant(v any) term { return func(qos.Properties) any { return v } }

var numericTypes = []string{"byte", "short", "int", "integer", "long", "float", "double"}

func property(name string) term {
	return func(properties qos.Properties) any {
		p, found := properties.Find(name)
		switch kind := strings.ToLower(p.Type); {
		case !found:
			return nil
		case kind == "boolean":
			return properties.IsTrue(name)
		case slices.Contains(numericTypes, kind):
			if n, err := strconv.ParseFloat(strings.TrimSpace(p.Value()), 64); err == nil {
				return n
			}
		}
		return p.Value()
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

func equal(a, b term) term {
	return func(p qos.Properties) any {
		x := a(p)
		return x != nil && x == b(p)
	}
}

// ordered holds if two numbers or two strings compare as one of the outcomes.
func ordered(a, b term, outcomes ...int) term {
	return func(p qos.Properties) any {
		x, y := a(p), b(p)
		return inOrder[float64](x, y, outcomes) || inOrder[string](x, y, outcomes)
	}
}

func inOrder[T cmp.Ordered](x, y any, outcomes []int) bool {
	first, ok := x.(T)
	second, alike := y.(T)
	ranked := first < second || first >= second // false for NaN
	return ok && alike && ranked && slices.Contains(outcomes, cmp.Compare(first, second))
}

func arithmetic(operator string, a, b term) term {
	return func(p qos.Properties) any {
		switch x, y := number(a(p)), number(b(p)); operator {
		case "+":
			return x + y
		case "-":
			return x - y
		case "*":
			return x * y
		default:
			return x / y
		}
	}
}

func number(v any) float64 {
	if n, isNumber := v.(float64); isNumber || v == nil {
		return n
	}
	return math.NaN()
}

func matches(t term, pattern *regexp.Regexp) term {
	return func(p qos.Properties) any {
		text, isString := t(p).(string)
		return isString && pattern.MatchString(text)
	}
}

// likePattern translates the pattern of a LIKE. The escape is -1 for none.
func likePattern(like string, escape rune) (*regexp.Regexp, error) {
	expression, escaped := []byte("(?s)"), false
	for _, r := range like {
		switch {
		case escaped || r != escape && r != '%' && r != '_':
			expression, escaped = append(expression, regexp.QuoteMeta(string(r))...), false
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
