package socket

import (
	"bytes"
	"context"

	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// appendUnits appends the units of a frame.
type appendUnits = func(dst []byte) []byte

// answer answers a request with some units.
func (c *connection) answer(f *sockwire.Frame, units appendUnits) {
	c.Append(func(dst []byte) []byte { return appendAnswer(dst, f, units) })
}

// answerOK returns the answer to a request that has no result.
func answerOK(f *sockwire.Frame) channel.AppendFunc {
	return func(dst []byte) []byte { return appendAnswer(dst, f, textUnit(qos.OK)) }
}

// run makes a call as [channel.Channel.Run] does, and answers with the units that it returns.
func (c *connection) run(f *sockwire.Frame, mayWait bool, call func(context.Context) (appendUnits, error)) {
	if mayWait {
		f = keepHeader(f)
	}
	c.Run(mayWait, func(ctx context.Context) channel.AppendFunc {
		units, err := call(ctx)
		return func(dst []byte) []byte { return c.appendOutcome(dst, f, units, err) }
	})
}

// appendOutcome appends the answer to a request, or its failure. It appends nothing for a request
// that is left to the next leader.
func (c *connection) appendOutcome(dst []byte, to *sockwire.Frame, units appendUnits, err error) []byte {
	switch {
	case err == nil:
		return appendAnswer(dst, to, units)
	case c.Withholds(err):
		return dst
	default:
		return c.codec.appendFailure(dst, to, err)
	}
}

// keepHeader copies what an answer repeats of a request, for use after the read buffer has moved on.
func keepHeader(f *sockwire.Frame) *sockwire.Frame {
	return &sockwire.Frame{ID: bytes.Clone(f.ID), Method: bytes.Clone(f.Method), Session: bytes.Clone(f.Session)}
}
