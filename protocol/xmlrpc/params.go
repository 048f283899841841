package xmlrpc

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/protocol/operation"
)

// param is a named argument and the values that it takes.
type param struct {
	name string
	fits func(any) bool
	// mend, if set, converts what a library has sent as another type. It returns all else as it is.
	mend func(any) any
}

// arguments are those of a call. They fit its parameters.
type arguments []any

// text returns a string argument, and "" for nil. It copies, so that what is kept does not hold the whole request.
func (a arguments) text(i int) string {
	text, _ := a[i].(string)
	return strings.Clone(text)
}

func is[T any](v any) bool {
	_, ok := v.(T)
	return ok
}

func isNilOr[T any](v any) bool { return v == nil || is[T](v) }

func isContent(v any) bool { return is[string](v) || is[[]byte](v) }

func isUnit(v any) bool {
	parts, _ := v.([]any)
	if len(parts) != 3 {
		return false
	}
	return is[string](parts[0]) && isContent(parts[1]) && is[string](parts[2])
}

func areUnits(v any) bool {
	units, isList := v.([]any)
	return isList && !slices.ContainsFunc(units, func(u any) bool { return !isUnit(u) })
}

func textParam(name string) param {
	return param{name: "string " + name, fits: is[string], mend: mendText}
}

func textOrNilParam(name string) param {
	return param{name: "string|nil " + name, fits: isNilOr[string], mend: mendText}
}

// digitsParam takes a number, which xmlBlaster's clients send as a string.
func digitsParam(name string) param {
	return param{name: "string|int " + name, fits: is[string], mend: mendDigits}
}

// flagParam takes a boolean, which xmlBlaster's clients send as a string.
func flagParam(name string) param {
	return param{name: "string|boolean " + name, fits: is[string], mend: mendFlag}
}

func operationParam(p operation.Param) param {
	return param{name: string(p.Kind) + " " + p.Name, fits: p.Kind.Fits, mend: mendKind[p.Kind]}
}

// maxNamedTypes is more than any method has arguments.
const maxNamedTypes = 12

// typesOf shows a caller what its library has made of the arguments.
func typesOf(args []any) string {
	var names []string
	for _, arg := range args[:min(len(args), maxNamedTypes)] {
		names = append(names, typeOf(arg))
	}
	return strings.Join(names, ", ")
}

func typeOf(v any) string {
	switch v.(type) {
	case string:
		return "string"
	case []byte:
		return "base64"
	case bool:
		return "boolean"
	case int64:
		return "int"
	case float64:
		return "double"
	case []any:
		return "array"
	case map[string]any:
		return "struct"
	default:
		return "nil"
	}
}
