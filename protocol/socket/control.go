package socket

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/xbroker/xbroker/broker"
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
	c.run(f, op.Waits, func(ctx context.Context) (func([]byte) []byte, error) {
		result, err := op.Run(ctx, s, args)
		encoded, _ := json.Marshal(result) // the values of operations never fail
		return func(dst []byte) []byte { return sockwire.AppendUnit(dst, "", "", encoded) }, err
	})
	return nil
}

// run answers a call with the units that it returns. If the call waits, run
// returns once it has begun to, so that it holds up no later one.
func (ch *channel) run(f *sockwire.Frame, waits bool, call func(context.Context) (func([]byte) []byte, error)) {
	serve := func(ctx context.Context) {
		if write, err := call(ctx); err != nil {
			ch.fail(f, err)
		} else if ch.output.Drain(ch.ctx) == nil { // so that results do not pile up before a peer that does not read
			ch.answer(f, write)
		}
	}
	if !waits {
		serve(ch.ctx)
		return
	}
	f = keepHeader(f)
	begun := make(chan struct{})
	goOn := sync.OnceFunc(func() { close(begun) })
	ch.server.running.Go(func() {
		defer goOn()
		serve(broker.WithWaitNotice(ch.ctx, goOn))
		ch.output.Flush()
	})
	<-begun
}
