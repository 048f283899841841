package channel

import (
	"context"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Greeter returns the message that answers a connect.
type Greeter func(qos.Connected) []byte

// Connect logs in, or resumes the channel that the login names. It answers
// unless it fails, and returns the session.
func (l *Line) Connect(login broker.Login, greet Greeter) (*broker.Session, error) {
	config, options := &l.hub.config, &login.QoS
	switch {
	case l.numbered || options.Recovery != nil && l.messages > 1:
		return nil, qos.ErrIllegalArgument.Errorf("a connect with <recovery> must be the first message, and the only connect, of its connection")
	case options.Recovery != nil && options.Recovery.Stream != "":
		return l.resume(*options.Recovery, login.Via, greet)
	case options.Recovery != nil:
		options.Recovery = l.hub.streams.grant(min(options.Recovery.Timeout, config.MaxRecoveryTimeout), config.MaxMessageBytes)
	}
	if address := options.Callback; address != nil && l.hub.isOwnCallback(*address) {
		t := newTunnel(l.Channel, *address, options.Recovery != nil)
		defer close(t.greeted)
		login.Tunnel = callback.Link{Sender: t, Streams: true}
	}
	login.Connection = l.Channel

	l.mu.Lock()
	releasedBefore := l.released
	l.mu.Unlock()
	ctx, cancel := context.WithTimeout(l.ctx, config.NetworkTimeout)
	defer cancel()
	s, answer, err := l.hub.broker.Connect(ctx, login)
	if err != nil {
		return nil, err
	}
	if greeting := greet(answer); answer.Recovery == nil {
		l.output.Append(func(dst []byte) []byte { return append(dst, greeting...) })
	} else {
		l.output.Begin(greeting, config.RecoveryBytes)
		l.numbered, l.counted = true, true
		l.via = login.Via
		l.hub.streams.add(answer.Recovery.Stream, l.Channel)
	}
	l.enrol(s, answer, releasedBefore)
	return s, nil
}

// enrol lists a session that has logged in, unless it is gone again already.
func (ch *Channel) enrol(s *broker.Session, answer qos.Connected, releasedBefore int) {
	ch.mu.Lock()
	ch.recovery, ch.resumable = answer.Recovery, answer.Recovery != nil && answer.Reconnected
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

// Disconnect logs out. It answers unless it fails, and closes the connection after its last session.
func (l *Line) Disconnect(s *broker.Session, options qos.Disconnect, answer func(dst []byte) []byte) error {
	l.later.await(l.ctx, 0, 0) // their answers come before the close
	if err := s.Disconnect(options); err != nil {
		return err
	}
	l.output.Append(answer)
	l.mu.Lock()
	last := len(l.sessions) == 0
	l.mu.Unlock()
	if last {
		l.finish()
	}
	return nil
}

// Leave is for a client that goes away on purpose. Its sessions do not wait for it
// to resume the connection, which is closed after the answer.
func (l *Line) Leave(answer func(dst []byte) []byte) {
	l.later.await(l.ctx, 0, 0) // their answers come before the close
	l.mu.Lock()
	sessions := l.sessions
	l.sessions = nil
	l.mu.Unlock()
	for _, s := range sessions {
		s.Dropped(l.Channel)
	}
	l.output.Append(answer)
	l.finish()
}

// isOwnCallback reports whether a callback means the connection that it has come by. xmlBlaster's Java client
// takes the type from the name of a listener, such as socket_ssl, and then has an address such as socket://host:port.
func (h *Hub) isOwnCallback(address qos.Callback) bool {
	own := h.codec.CallbackType()
	scheme, _, _ := strings.Cut(address.Address, ":")
	return address.Type == own || strings.HasPrefix(address.Type, own+"_") || strings.EqualFold(scheme, own)
}
