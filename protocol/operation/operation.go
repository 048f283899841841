// Package operation names the calls of session control and their arguments, once
// for all protocols.
//
// A value is a string, []byte, bool, int64, []any or map[string]any, which is
// what both XML-RPC and JSON can carry.
package operation

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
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
	isNoText := func(v any) bool { return !Text.Fits(v) }
	switch v := v.(type) {
	case string:
		return k == Text || k == Bytes
	case []byte:
		return k == Bytes
	case int64:
		return k == Int
	case []any:
		return k == Texts && !slices.ContainsFunc(v, isNoText)
	case map[string]any:
		return k == Pairs && !slices.ContainsFunc(slices.Collect(maps.Values(v)), isNoText)
	default:
		return false
	}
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

// Run takes arguments that fit.
func (o Operation) Run(ctx context.Context, s broker.Caller, args []any) (any, error) {
	return o.run(call{s, ctx, args})
}

// DecodeJSON reads arguments from a JSON array, in which bytes are base64.
func (o Operation) DecodeJSON(array []byte) ([]any, error) {
	var args []any
	if err := json.Unmarshal(array, &args); err != nil || len(args) != len(o.Params) {
		return nil, qos.ErrIllegalArgument.Errorf("the arguments are not a JSON array of %v", o.Params)
	}
	for i, p := range o.Params {
		var err error
		if text, isText := args[i].(string); isText && p.Kind == Bytes {
			args[i] = map[string]any{"base64": text}
		}
		if args[i], err = p.FromJSON(args[i]); err != nil {
			return nil, err
		}
	}
	return args, nil
}

// FromJSON returns the argument for a decoded JSON value. Bytes are a text, or {"base64": TEXT}.
func (p Param) FromJSON(v any) (_ any, err error) {
	switch given := v.(type) {
	case float64:
		if given == math.Trunc(given) {
			v = int64(max(min(given, 1<<53), -1<<53))
		}
	case map[string]any:
		if encoded, isText := given["base64"].(string); isText && p.Kind == Bytes {
			v, err = base64.StdEncoding.DecodeString(encoded)
		}
	}
	if err != nil || !p.Kind.Fits(v) {
		return nil, qos.ErrIllegalArgument.Errorf("the argument %s is no %s", p.Name, p.Kind)
	}
	return v, nil
}

// call is a session with arguments that fit. Texts are copied, so that what is
// kept does not hold a whole request.
type call struct {
	broker.Caller
	ctx  context.Context
	args []any
}

func (c call) text(i int) string { return strings.Clone(c.args[i].(string)) }

func (c call) number(i int) int64 { return c.args[i].(int64) }

func (c call) millis(i int) time.Duration { return qos.Millis(c.number(i)) }

func (c call) bytes(i int) []byte {
	if content, isBytes := c.args[i].([]byte); isBytes {
		return content
	}
	return []byte(c.args[i].(string))
}

func (c call) texts(i int) (all []string) {
	for _, item := range c.args[i].([]any) {
		all = append(all, item.(string))
	}
	return all
}

func (c call) pairs(i int) map[string]string {
	all := make(map[string]string)
	for name, value := range c.args[i].(map[string]any) {
		all[strings.Clone(name)] = strings.Clone(value.(string))
	}
	return all
}
