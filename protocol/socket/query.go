package socket

import (
	"context"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

func errUnitCount(f *sockwire.Frame) error {
	return qos.ErrInternalArgument.Errorf("a %s cannot have %d units", f.Method, len(f.Units))
}

// query serves the methods that take one key and one QoS.
func (c *connection) query(f *sockwire.Frame) error {
	session, err := c.find(f.Session)
	if err != nil {
		return err
	} else if len(f.Units) != 1 {
		return errUnitCount(f)
	}
	s := session.For(c.callOf(f))
	reader, text := c.server.broker.Reader(), firstQoS(f)
	query, err := reader.Query(string(f.Units[0].Key))
	if err != nil {
		return err
	}
	var answers []qos.Answer
	switch string(f.Method) {
	case sockwire.Subscribe:
		answers = make([]qos.Answer, 1)
		answers[0], err = withQoS(query, text, reader.Subscribe, s.Subscribe)
	case sockwire.UnSubscribe:
		answers, err = withQoS(query, text, reader.UnSubscribe, s.UnSubscribe)
	case sockwire.Erase:
		answers, err = withQoS(query, text, reader.Erase, s.Erase)
	default:
		return c.get(f, s, query)
	}
	if err != nil {
		return err
	}
	c.answer(f, func(dst []byte) []byte {
		for _, answer := range answers {
			dst = sockwire.EndUnit(answer.AppendXML(dst), "", nil)
		}
		return dst
	})
	return c.Drain()
}

func withQoS[Q, R any](query qos.Query, text string, read func(string) (Q, error), run func(qos.Query, Q) (R, error)) (none R, err error) {
	options, err := read(text)
	if err != nil {
		return none, err
	}
	return run(query, options)
}

func (c *connection) get(f *sockwire.Frame, s broker.Caller, query qos.Query) error {
	options, err := c.server.broker.Reader().Get(firstQoS(f))
	if err != nil {
		return err
	}
	c.run(f, options.QueueQuery != nil, func(ctx context.Context) (func([]byte) []byte, error) {
		updates, err := s.Get(ctx, query, options)
		return func(dst []byte) []byte { return appendUpdates(dst, updates) }, err
	})
	return nil
}
