package broker

import (
	"errors"
	"strconv"

	"github.com/xbroker/xbroker/broker/internal/command"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Call names a call that may be sent more than once, because its answer can be lost
// with a node of a cluster. The zero value names none.
type Call struct {
	// ID differs from that of all other calls of the session. For a login it is random.
	ID string
	// IsRepeat is set if the call has been sent before.
	IsRepeat bool
	// MayBeLate is set if its repeat may have come first, as when a suspended node has held it.
	MayBeLate bool
}

// Part names one of the calls that a call consists of.
func (c Call) Part(number int64) Call {
	if c.ID != "" && number > 0 {
		c.ID += "/" + strconv.FormatInt(number, 10)
	}
	return c
}

// HasLoggedOut reports whether a logout that finds no session, with this error, has been done by its first sending.
func (c Call) HasLoggedOut(err error) bool { return c.IsRepeat && errors.Is(err, qos.ErrAccessDenied) }

// Caller is a session that makes one named call. In a cluster its own methods take effect
// once, however often that call is sent. The session's other methods are harmless to repeat.
type Caller struct {
	*Session
	sending once.Sending
}

// For returns the session as the maker of a call.
func (s *Session) For(call Call) Caller { return Caller{Session: s, sending: once.Sending(call)} }

// beginOnce must be followed by the call's end. The caller holds no lock.
func (c Caller) beginOnce() once.Call { return c.state.BeginOnce(c.sending) }

func (c Caller) commandCaller(w *work.Unit) command.Caller {
	return command.Caller{Session: c.state, Sending: c.sending, Unit: w}
}
