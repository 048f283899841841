package broker

import (
	"errors"
	"strconv"

	"github.com/xbroker/xbroker/broker/internal/once"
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

// maxCallIDBytes bounds what is remembered for each call.
const maxCallIDBytes = 128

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
	call Call
}

// For returns the session as the maker of a call.
func (s *Session) For(call Call) Caller { return Caller{Session: s, call: call} }

// beginCall must be followed by the call's end. The caller holds no lock.
func (c Caller) beginCall() once.Call {
	if !c.broker.remembers(c.call) {
		return once.Call{}
	}
	return c.broker.beginCall(c.created, c.current(), c.call)
}

func (b *Broker) remembers(call Call) bool {
	return b.isClustered() && call.ID != "" && len(call.ID) <= maxCallIDBytes
}

// beginCall adds the client's run to the id, since a client that starts anew counts anew.
func (b *Broker) beginCall(scope int64, settings qos.Connect, call Call) once.Call {
	run := clientRun(settings)
	run = run[:min(len(run), maxCallIDBytes)]
	return b.calls.Begin(scope, run+" "+call.ID, once.Sending{IsRepeat: call.IsRepeat, MayBeLate: call.MayBeLate})
}

// changeOnce makes a change unless another sending of the call has, and returns its result. The change reports
// whether it has to reach the disk before the answer. It must not wait for the store, and its result is a plain value.
func changeOnce[R any](c Caller, change func() (result R, stored bool, err error)) (result R, stored bool, err error) {
	call := c.beginCall()
	defer call.End()
	result, found, err := once.Recall[R](call)
	if found || err != nil {
		return result, found, err
	}
	call.Together(func() {
		result, stored, err = change()
		if err == nil {
			call.Store(result, 0)
		}
	})
	return result, stored, err
}

// failure is an error as part of a plain struct. The zero value is none.
type failure struct {
	Code    qos.Code `cbor:",omitempty"`
	Message string   `cbor:",omitempty"`
}

func failureOf(err error) failure {
	if err == nil {
		return failure{}
	}
	cause := qos.AsError(err, qos.ErrInternal)
	return failure{cause.Code, cause.Message}
}

func (f failure) err() error {
	if f.Code == "" {
		return nil
	}
	return f.Code.Errorf("%s", f.Message)
}
