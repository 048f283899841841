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
	e, err := findEntry(args.text(0))
	return strings.Join(append(e.forms(args.text(0)), e.help), "\n"), err
}

// multicall stops running calls once their results are as large as a request may be.
func multicall(r *request, args arguments) (any, error) {
	calls := args[0].([]any)
	if len(calls) > maxMulticall {
		return nil, qos.ErrIllegalArgument.Errorf("a multicall takes %d calls, not %d", maxMulticall, len(calls))
	}
	results, size := make([]any, len(calls)), int64(0)
	for i, call := range calls {
		members, _ := call.(map[string]any)
		name, hasName := members["methodName"].(string)
		params, hasParams := members["params"].([]any)
		var result any
		var err error
		switch {
		case !hasName || !hasParams || name == multicallName:
			err = qos.ErrIllegalArgument.Errorf("each call is a struct of methodName and params, and none is a multicall")
		case size > r.MaxRequestBytes:
			err = qos.ErrOverflowBytes.Errorf("the call has not run, since the results before it have %d bytes", size)
		default:
			member := &request{Handler: r.Handler, ctx: r.ctx, remoteAddr: r.remoteAddr, label: r.label.Part(int64(i) + 1)}
			result, err = member.call(name, params)
		}
		if r.Broker.Withholds(err) {
			return nil, err
		}
		if result = []any{result}; err != nil {
			result = faultOf(err, name)
		}
		encoded := rpcwire.AppendValue(nil, result)
		results[i], size = rpcwire.Encoded(encoded), size+int64(len(encoded))
	}
	return results, nil
}
