package socket

import (
	"strconv"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// codec writes the frames that the broker sends of its own accord. Its exceptions name a node.
type codec struct{ node string }

func (codec) CallbackType() string { return qos.CallbackSocket }

func (codec) AppendAck(dst []byte, position int64) []byte { return sockwire.AppendAck(dst, position) }

func (c codec) AppendClosed(dst []byte, cause error) []byte {
	return c.appendFailure(dst, &sockwire.Frame{Method: []byte(sockwire.Closed)}, cause)
}

func (codec) AppendPing(dst []byte, id int64) []byte {
	start := len(dst)
	dst = sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), sockwire.Ping, "")
	dst = sockwire.AppendUnit(dst, "", "", nil)
	return sockwire.End(dst, start)
}

func (codec) AppendUpdates(dst []byte, id int64, callbackID string, updates []qos.Update) []byte {
	method := sockwire.Update
	if id == 0 {
		method = sockwire.UpdateOneway
	}
	start := len(dst)
	dst = sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), method, callbackID)
	dst = appendUpdates(dst, updates)
	return sockwire.End(dst, start)
}

// appendUpdates appends a unit for each update.
func appendUpdates(dst []byte, updates []qos.Update) []byte {
	for i := range updates {
		u := &updates[i]
		dst = u.AppendQoS(dst)
		dst = append(dst, 0)
		dst = u.AppendKey(dst)
		dst = sockwire.EndKey(dst, u.Body())
	}
	return dst
}

// appendResult appends the unit that answers a publish, subscribe, unSubscribe or erase.
func appendResult(dst []byte, answer *qos.Answer) []byte {
	dst = answer.AppendXML(dst)
	return sockwire.EndUnit(dst, "", nil)
}

// textUnit returns one unit that has a text in the place of its QoS.
func textUnit(text string) appendUnits {
	return func(dst []byte) []byte { return sockwire.AppendUnit(dst, text, "", nil) }
}

func appendAnswer(dst []byte, to *sockwire.Frame, units appendUnits) []byte {
	start := len(dst)
	dst = sockwire.Start(dst, sockwire.Answer, to.ID, to.Method, to.Session)
	dst = units(dst)
	return sockwire.End(dst, start)
}

func (c codec) appendFailure(dst []byte, to *sockwire.Frame, err error) []byte {
	start := len(dst)
	dst = sockwire.Start(dst, sockwire.Exception, to.ID, to.Method, to.Session)
	dst = sockwire.AppendException(dst, qos.AsError(err, qos.ErrInternal), c.node, string(to.Method))
	return sockwire.End(dst, start)
}
