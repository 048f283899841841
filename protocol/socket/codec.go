package socket

import (
	"strconv"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// codec writes the broker's frames.
type codec struct{ node string }

func (codec) CallbackType() string { return qos.CallbackSocket }

func (codec) AppendAck(dst []byte, position int64) []byte { return sockwire.AppendAck(dst, position) }

func (c codec) AppendClosed(dst []byte, cause error) []byte {
	return c.appendFailure(dst, &sockwire.Frame{Method: []byte(sockwire.Closed)}, cause)
}

func (codec) AppendPing(dst []byte, id int64) []byte {
	return sockwire.End(textUnit("")(sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), sockwire.Ping, "")), len(dst))
}

func (codec) AppendUpdates(dst []byte, id int64, callbackID string, updates []qos.Update) []byte {
	method := sockwire.Update
	if id == 0 {
		method = sockwire.UpdateOneway
	}
	return sockwire.End(appendUpdates(sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), method, callbackID), updates), len(dst))
}

func appendUpdates(dst []byte, updates []qos.Update) []byte {
	for i := range updates {
		u := &updates[i]
		dst = sockwire.EndKey(u.AppendKey(append(u.AppendQoS(dst), 0)), u.Body())
	}
	return dst
}

func textUnit(text string) func([]byte) []byte {
	return func(dst []byte) []byte { return sockwire.AppendUnit(dst, text, "", nil) }
}

func appendAnswer(dst []byte, to *sockwire.Frame, units func([]byte) []byte) []byte {
	return sockwire.End(units(sockwire.Start(dst, sockwire.Answer, to.ID, to.Method, to.Session)), len(dst))
}

func (c codec) appendFailure(dst []byte, to *sockwire.Frame, err error) []byte {
	frame := sockwire.Start(dst, sockwire.Exception, to.ID, to.Method, to.Session)
	frame = sockwire.AppendException(frame, qos.AsError(err, qos.ErrInternal), c.node, string(to.Method))
	return sockwire.End(frame, len(dst))
}
