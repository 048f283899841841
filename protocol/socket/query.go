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

// singleUnit returns the caller and the unit of a request that must have exactly one.
func (c *connection) singleUnit(f *sockwire.Frame) (broker.Caller, *sockwire.Unit, error) {
	s, err := c.findSession(f.Session)
	if err != nil {
		return broker.Caller{}, nil, err
	}
	if len(f.Units) != 1 {
		return broker.Caller{}, nil, errUnitCount(f)
	}
	return s.For(c.callOf(f)), &f.Units[0], nil
}

// query serves the methods that take one key and one QoS.
func (c *connection) query(f *sockwire.Frame) error {
	caller, unit, err := c.singleUnit(f)
	if err != nil {
		return err
	}
	query, err := caller.Reader().Query(string(unit.Key))
	if err != nil {
		return err
	}
	if string(f.Method) == sockwire.Get {
		return c.get(f, caller, query)
	}
	answers, err := changeTopics(f, caller, query)
	if err != nil {
		return err
	}
	c.answer(f, func(dst []byte) []byte {
		for i := range answers {
			dst = appendResult(dst, &answers[i])
		}
		return dst
	})
	return c.Drain()
}

// changeTopics runs a subscribe, an unSubscribe or an erase.
func changeTopics(f *sockwire.Frame, caller broker.Caller, query qos.Query) ([]qos.Answer, error) {
	reader := caller.Reader()
	switch string(f.Method) {
	case sockwire.Subscribe:
		options, err := reader.Subscribe(firstQoS(f))
		if err != nil {
			return nil, err
		}
		answer, err := caller.Subscribe(query, options)
		return []qos.Answer{answer}, err
	case sockwire.UnSubscribe:
		options, err := reader.UnSubscribe(firstQoS(f))
		if err != nil {
			return nil, err
		}
		return caller.UnSubscribe(query, options)
	default:
		options, err := reader.Erase(firstQoS(f))
		if err != nil {
			return nil, err
		}
		return caller.Erase(query, options)
	}
}

func (c *connection) get(f *sockwire.Frame, caller broker.Caller, query qos.Query) error {
	options, err := caller.Reader().Get(firstQoS(f))
	if err != nil {
		return err
	}
	mayWait := options.QueueQuery != nil
	c.run(f, mayWait, func(ctx context.Context) (appendUnits, error) {
		updates, err := caller.Get(ctx, query, options)
		return func(dst []byte) []byte { return appendUpdates(dst, updates) }, err
	})
	return nil
}
