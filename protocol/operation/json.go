package operation

import (
	"encoding/base64"
	"encoding/json"
	"math"

	"github.com/xbroker/xbroker/qos"
)

// DecodeJSON reads arguments from a JSON array, in which bytes are base64.
func (o Operation) DecodeJSON(array []byte) ([]any, error) {
	var args []any
	err := json.Unmarshal(array, &args)
	if err != nil || len(args) != len(o.Params) {
		return nil, qos.ErrIllegalArgument.Errorf("the arguments are not a JSON array of %v", o.Params)
	}
	for i, p := range o.Params {
		given := args[i]
		if text, isText := given.(string); isText && p.Kind == Bytes {
			given = map[string]any{"base64": text}
		}
		args[i], err = p.FromJSON(given)
		if err != nil {
			return nil, err
		}
	}
	return args, nil
}

// maxExactInt bounds the integers that a JSON number holds exactly.
const maxExactInt = 1 << 53

// FromJSON returns the argument for a decoded JSON value. Bytes are a text, or {"base64": TEXT}.
func (p Param) FromJSON(v any) (any, error) {
	var err error
	switch given := v.(type) {
	case float64:
		if given == math.Trunc(given) {
			v = int64(max(min(given, maxExactInt), -maxExactInt))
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
