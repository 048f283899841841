package socket

import (
	"sync"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

func errUnitCount(f *sockwire.Frame) error {
	return qos.ErrInternalArgument.Errorf("a %s cannot have %d units", f.Method, len(f.Units))
}

// query serves the methods that take one key and one QoS.
func (c *connection) query(f *sockwire.Frame) error {
	s, err := c.find(f.Session)
	if err != nil {
		return err
	} else if len(f.Units) != 1 {
		return errUnitCount(f)
	}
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
	return c.output.Drain(c.ctx)
}

func withQoS[Q, R any](query qos.Query, text string, read func(string) (Q, error), run func(qos.Query, Q) (R, error)) (none R, err error) {
	options, err := read(text)
	if err != nil {
		return none, err
	}
	return run(query, options)
}

// get returns when the call is answered, or has begun to wait.
func (c *connection) get(f *sockwire.Frame, s *broker.Session, query qos.Query) error {
	options, err := c.server.broker.Reader().Get(firstQoS(f))
	if err != nil {
		return err
	}
	ch := c.channel
	if options.QueueQuery == nil {
		updates, err := s.Get(ch.ctx, query, options)
		ch.answerGet(f, updates, err)
		return nil
	}
	request, begun := keepHeader(f), make(chan struct{})
	goOn := sync.OnceFunc(func() { close(begun) })
	ch.server.running.Go(func() {
		defer goOn()
		updates, err := s.Get(broker.WithWaitNotice(ch.ctx, goOn), query, options)
		ch.answerGet(request, updates, err)
		ch.output.Flush()
	})
	<-begun
	return nil
}

func (ch *channel) answerGet(f *sockwire.Frame, updates []qos.Update, err error) {
	if err != nil {
		ch.fail(f, err)
	} else if ch.output.Drain(ch.ctx) == nil { // so that results do not pile up before a peer that does not read
		ch.answer(f, func(dst []byte) []byte { return appendUpdates(dst, updates) })
	}
}

func appendUpdates(dst []byte, updates []qos.Update) []byte {
	for i := range updates {
		u := &updates[i]
		dst = sockwire.EndKey(u.AppendKey(append(u.AppendQoS(dst), 0)), u.Body())
	}
	return dst
}
