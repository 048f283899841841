package socket

import (
	"context"
	"encoding/json"

	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// control serves an operation whose arguments and result are the JSON content of one unit.
func (c *connection) control(f *sockwire.Frame, op operation.Operation) error {
	caller, unit, err := c.singleUnit(f)
	if err != nil {
		return err
	}
	args, err := op.DecodeJSON(unit.Content)
	if err != nil {
		return err
	}
	c.run(f, op.Waits, func(ctx context.Context) (appendUnits, error) {
		result, err := op.Run(ctx, caller, args)
		encoded, _ := json.Marshal(result) // the values of operations never fail
		return func(dst []byte) []byte { return sockwire.AppendUnit(dst, "", "", encoded) }, err
	})
	return nil
}
