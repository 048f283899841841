package socket

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

func firstQoS(f *sockwire.Frame) string {
	if len(f.Units) == 0 {
		return ""
	}
	return string(f.Units[0].QoS)
}

func (c *connection) connect(f *sockwire.Frame) error {
	options, err := c.server.broker.Reader().Connect(firstQoS(f))
	if err != nil {
		return err
	} else if len(f.Units) != 1 {
		return errUnitCount(f)
	}
	if options.Secret == "" {
		options.Secret = string(f.Session)
	}
	login := broker.From(c.Peer(), broker.OverSocket, options)
	login.Call = c.label
	_, err = c.Connect(login, func(answer qos.Connected) []byte {
		frame := sockwire.Start(nil, sockwire.Answer, f.ID, f.Method, answer.Secret)
		return sockwire.End(sockwire.AppendUnit(frame, answer.XML(), "", nil), 0)
	})
	if err == nil {
		c.trust()
		c.hasOwnIDs = c.server.broker.Lease() > 0 && options.Recovery != nil
	}
	return err
}

func (c *connection) disconnect(f *sockwire.Frame) error {
	s, err := c.find(f.Session)
	if c.label.HasLoggedOut(err) {
		c.answer(f, textUnit(qos.OK))
		return nil
	}
	if err != nil {
		return err
	}
	options, err := c.server.broker.Reader().Disconnect(firstQoS(f))
	if err != nil {
		return err
	}
	return c.Disconnect(s, options, func(dst []byte) []byte { return appendAnswer(dst, f, textUnit(qos.OK)) })
}
