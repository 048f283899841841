package xmlrpc

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/xbroker/xbroker/protocol/operation"
)

// The libraries of Perl and PHP guess a value's type from its looks. This file undoes the guesses that lose nothing.
// A number is never taken for free text, since "007" or "1.50" would arrive changed.

// mended returns the arguments as the method takes them, or false if they still do not fit.
func (m method) mended(args []any) (arguments, bool) {
	if len(args) != len(m.params) {
		return nil, false
	}
	mended := slices.Clone(args)
	for i, p := range m.params {
		if p.mend != nil {
			mended[i] = p.mend(args[i])
		}
		if !p.fits(mended[i]) {
			return nil, false
		}
	}
	return mended, true
}

// mendText is for XMLRPC::Lite, which sends all text beyond ASCII as base64.
func mendText(v any) any {
	if encoded, isBytes := v.([]byte); isBytes && utf8.Valid(encoded) {
		return string(encoded)
	}
	return v
}

func mendDigits(v any) any {
	if n, isNumber := v.(int64); isNumber {
		return strconv.FormatInt(n, 10)
	}
	return v
}

func mendFlag(v any) any {
	if isSet, isBoolean := v.(bool); isBoolean {
		return strconv.FormatBool(isSet)
	}
	return v
}

func mendUnit(v any) any {
	parts, _ := v.([]any)
	if len(parts) != 3 {
		return v
	}
	return []any{mendText(parts[0]), parts[1], mendText(parts[2])}
}

// mendEach applies mend to the items of an array.
func mendEach(mend func(any) any) func(any) any {
	return func(v any) any {
		items, isList := v.([]any)
		if !isList {
			return v
		}
		mended := make([]any, len(items))
		for i, item := range items {
			mended[i] = mend(item)
		}
		return mended
	}
}

// mendPairs also takes an empty array, which PHP cannot tell from an empty struct.
func mendPairs(v any) any {
	if items, isList := v.([]any); isList && len(items) == 0 {
		return map[string]any{}
	}
	members, isStruct := v.(map[string]any)
	if !isStruct {
		return v
	}
	mended := make(map[string]any, len(members))
	for name, value := range members {
		mended[name] = mendText(value)
	}
	return mended
}

var mendKind = map[operation.Kind]func(any) any{
	operation.Text:  mendText,
	operation.Texts: mendEach(mendText),
	operation.Pairs: mendPairs,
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
