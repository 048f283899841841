// Package operation is the one table of the calls beyond xmlBlaster's own: session control, locks, requests,
// dead messages, backups and figures. XML-RPC, SOCKET and WebSocket all serve what [Control] has.
//
// An argument or a result is a string, []byte, bool, int64, []any or map[string]any, which both XML-RPC and JSON have.
// An int is none of these: count turns one into a result.
//
// To add an operation, write it as a method of [broker.Session], which checks the rights. Then add an entry to the
// table in the file of its area. Its run function passes the arguments on, and turns the result into such values.
package operation

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/xbroker/xbroker/broker"
)

// Kind is the type of an argument, as XML-RPC names it.
type Kind string

// The kinds.
const (
	Text  Kind = "string"
	Bytes Kind = "base64"
	Int   Kind = "int"
	Texts Kind = "array"
	Pairs Kind = "struct"
)

// Fits reports whether a value is of the kind. Text will do for bytes.
func (k Kind) Fits(v any) bool {
	switch v := v.(type) {
	case string:
		return k == Text || k == Bytes
	case []byte:
		return k == Bytes
	case int64:
		return k == Int
	case []any:
		return k == Texts && areTexts(slices.Values(v))
	case map[string]any:
		return k == Pairs && areTexts(maps.Values(v))
	default:
		return false
	}
}

func areTexts(values iter.Seq[any]) bool {
	for v := range values {
		if !Text.Fits(v) {
			return false
		}
	}
	return true
}

// Param is a named argument.
type Param struct {
	Kind Kind
	Name string
}

// Operation is one call of a session.
type Operation struct {
	Help   string
	Params []Param
	// Waits is set if the call may wait for others, so that it needs a goroutine of its own.
	Waits bool
	// NeedsAll is set if no argument may be left out, since an empty one would do too much.
	NeedsAll bool
	run      func(call) (any, error)
}

// Run makes the call. Each argument must fit the kind of its parameter.
func (o Operation) Run(ctx context.Context, caller broker.Caller, args []any) (any, error) {
	return o.run(call{Caller: caller, ctx: ctx, args: args})
}
