package xmlrpc

import (
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/xbroker/xbroker/protocol/operation"
)

// The libraries of Perl and PHP guess a value's type from its looks. This file undoes the guesses that lose nothing.
// A number is never taken for free text, since "007" or "1.50" would arrive changed.

// mend returns the arguments with each guess undone that the form's parameters allow.
func (f form) mend(args []any) []any {
	if len(args) != len(f.params) {
		return args
	}
	mended := slices.Clone(args)
	for i, p := range f.params {
		if p.mend != nil {
			mended[i] = p.mend(args[i])
		}
	}
	return mended
}

// mendText turns base64 into text. XMLRPC::Lite sends all text beyond ASCII so.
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

// mendPairs mends the values of a struct. It also takes an empty array, which PHP cannot tell from an empty struct.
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
