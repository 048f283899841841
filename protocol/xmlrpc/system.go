package xmlrpc

import (
	"maps"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	multicallName = "system.multicall"
	maxMulticall  = 10_000
)

func listMethods(*request, arguments) (any, error) {
	var names []any
	for _, name := range slices.Sorted(maps.Keys(methods)) {
		names = append(names, name)
	}
	return names, nil
}

func methodHelp(_ *request, args arguments) (any, error) {
	m, err := findMethod(args.text(0))
	if err != nil {
		return nil, err
	}
	lines := append(m.signatures(), m.help)
	return strings.Join(lines, "\n"), nil
}

// multicall runs calls in order. Each result is encoded at once, so that their size is known.
func multicall(r *request, args arguments) (any, error) {
	calls := args[0].([]any)
	if len(calls) > maxMulticall {
		return nil, qos.ErrIllegalArgument.Errorf("a multicall takes %d calls, not %d", maxMulticall, len(calls))
	}
	results := make([]any, len(calls))
	var size int64
	for i, call := range calls {
		label := r.label.Part(int64(i) + 1)
		part := &request{Handler: r.Handler, ctx: r.ctx, remoteAddr: r.remoteAddr, label: label}
		name, result, err := part.callInMulticall(call, size)
		if r.Broker.Withholds(err) {
			return nil, err
		}
		var outcome any = []any{result}
		if err != nil {
			outcome = faultOf(err, name)
		}
		encoded := rpcwire.AppendValue(nil, outcome)
		results[i] = rpcwire.Encoded(encoded)
		size += int64(len(encoded))
	}
	return results, nil
}

// callInMulticall runs one call, unless the results before it are as large as a request may be.
func (r *request) callInMulticall(call any, sizeBefore int64) (name string, result any, err error) {
	members, _ := call.(map[string]any)
	name, hasName := members["methodName"].(string)
	params, hasParams := members["params"].([]any)
	if !hasName || !hasParams || name == multicallName {
		return name, nil, qos.ErrIllegalArgument.Errorf(
			"each call is a struct of methodName and params, and none is a multicall")
	}
	if sizeBefore > r.MaxRequestBytes {
		return name, nil, qos.ErrOverflowBytes.Errorf(
			"the call has not run, since the results before it have %d bytes", sizeBefore)
	}
	result, err = r.call(name, params)
	return name, result, err
}
