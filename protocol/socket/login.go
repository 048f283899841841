package socket

import (
	"context"
	"slices"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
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
	b, config := c.server.broker, &c.server.config
	options, err := b.Reader().Connect(firstQoS(f))
	switch {
	case err != nil:
		return err
	case len(f.Units) != 1:
		return errUnitCount(f)
	case c.numbered || options.Recovery != nil && c.served:
		return qos.ErrIllegalArgument.Errorf("a connect with <recovery> must be the first frame, and the only connect, of its connection")
	case options.Recovery != nil && options.Recovery.Stream != "":
		return c.resume(f, *options.Recovery)
	case options.Recovery != nil:
		options.Recovery = c.server.streams.grant(min(options.Recovery.Timeout, config.MaxRecoveryTimeout), config.MaxFrameBytes)
	}
	if options.Secret == "" {
		options.Secret = string(f.Session)
	}
	login := broker.Login{QoS: options, Origin: c.origin(), Route: broker.OverSocket, Connection: c.channel}
	if address := options.Callback; address != nil && address.Type == qos.CallbackSocket {
		t := newTunnel(c.channel, *address, options.Recovery != nil)
		defer close(t.greeted)
		login.Tunnel = callback.Link{Sender: t, Streams: true}
	}

	c.mu.Lock()
	releasedBefore := c.released
	c.mu.Unlock()
	ctx, cancel := context.WithTimeout(c.ctx, config.NetworkTimeout)
	defer cancel()
	s, answer, err := b.Connect(ctx, login)
	if err != nil {
		return err
	}
	c.trust()
	if greeting := connectAnswer(f, answer); answer.Recovery == nil {
		c.output.Append(func(dst []byte) []byte { return append(dst, greeting...) })
	} else {
		c.output.Begin(greeting, config.RecoveryBytes)
		c.beginNumbering()
		c.server.streams.add(answer.Recovery.Stream, c.channel)
	}
	c.enrol(s, answer.Recovery, releasedBefore)
	return nil
}

func connectAnswer(f *sockwire.Frame, answer qos.Connected) []byte {
	frame := sockwire.Start(nil, sockwire.Answer, f.ID, f.Method, answer.Secret)
	return sockwire.End(sockwire.AppendUnit(frame, answer.XML(), "", nil), 0)
}

// enrol lists a session that has logged in, unless it is gone again already.
func (ch *channel) enrol(s *broker.Session, recovery *qos.Recovery, releasedBefore int) {
	ch.mu.Lock()
	ch.recovery = recovery
	if !slices.Contains(ch.sessions, s) {
		ch.sessions = append(ch.sessions, s)
	}
	ch.schedule(0, nil)
	cause, mayBeGone := ch.lastCause, ch.released != releasedBefore
	ch.lastCause = nil
	ch.mu.Unlock()
	if mayBeGone && !s.IsOn(ch) {
		ch.Release(s, cause)
	} else if ch.ctx.Err() != nil {
		ch.end(nil)
	}
}

func (c *connection) disconnect(f *sockwire.Frame) error {
	s, err := c.find(f.Session)
	if err != nil {
		return err
	}
	options, err := c.server.broker.Reader().Disconnect(firstQoS(f))
	if err != nil {
		return err
	}
	c.later.await(c.ctx, 0, 0) // their answers come before the close
	if err := s.Disconnect(options); err != nil {
		return err
	}
	c.answerText(f, qos.OK)
	c.mu.Lock()
	last := len(c.sessions) == 0
	c.mu.Unlock()
	if last {
		c.finish()
	}
	return nil
}
