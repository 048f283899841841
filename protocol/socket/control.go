package socket

import (
	"context"
	"encoding/json"

	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// control serves an operation whose arguments and result are the JSON content of one unit.
func (c *connection) control(f *sockwire.Frame, op operation.Operation) error {
	s, err := c.find(f.Session)
	if err != nil {
		return err
	} else if len(f.Units) != 1 {
		return errUnitCount(f)
	}
	args, err := op.DecodeJSON(f.Units[0].Content)
	if err != nil {
		return err
	}
	caller := s.For(c.callOf(f))
	c.run(f, op.Waits, func(ctx context.Context) (func([]byte) []byte, error) {
		result, err := op.Run(ctx, caller, args)
		encoded, _ := json.Marshal(result) // the values of operations never fail
		return func(dst []byte) []byte { return sockwire.AppendUnit(dst, "", "", encoded) }, err
	})
	return nil
}

// run answers a call with the units that it returns.
func (c *connection) run(f *sockwire.Frame, waits bool, call func(context.Context) (func([]byte) []byte, error)) {
	if waits {
		f = keepHeader(f)
	}
	c.Run(waits, func(ctx context.Context) func([]byte) []byte {
		units, err := call(ctx)
		return func(dst []byte) []byte { return c.appendOutcome(dst, f, units, err) }
	})
}
