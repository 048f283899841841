package socket

import (
	"bytes"
	"cmp"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// maxCachedBytes bounds what an idle connection keeps of its last publish.
const maxCachedBytes = 512

// unitCache spares a publisher that repeats its key or QoS the parsing of it.
type unitCache struct {
	keyText, qosText string
	key              qos.Key
	options          *qos.Publish
}

func (c *unitCache) read(reader *qos.Reader, u *sockwire.Unit) (unit qos.Unit, err error) {
	unit = qos.Unit{Key: c.key, QoS: c.options, Content: bytes.Clone(u.Content)}
	if c.keyText == "" || c.keyText != string(u.Key) {
		text := string(u.Key)
		if unit.Key, err = reader.Key(text); err != nil {
			return unit, err
		} else if len(text) <= maxCachedBytes {
			c.keyText, c.key = text, unit.Key
		}
	}
	if c.options == nil || c.qosText != string(u.QoS) {
		text := string(u.QoS)
		if unit.QoS, err = reader.Publish(text); err == nil && len(text) <= maxCachedBytes {
			c.qosText, c.options = text, unit.QoS
		}
	}
	return unit, err
}

func (c *connection) submit(s broker.Caller, u *sockwire.Unit) (broker.Receipt, error) {
	unit, err := c.units.read(c.server.broker.Reader(), u)
	if err != nil {
		return broker.Receipt{}, err
	}
	return s.Submit(unit)
}

func (c *connection) publish(f *sockwire.Frame) error {
	s, err := c.find(f.Session)
	if err != nil {
		return err
	} else if len(f.Units) == 0 {
		return errUnitCount(f)
	}
	var last broker.Receipt
	var space [256]byte
	answers := space[:0]
	var refusal error
	call := c.callOf(f)
	for i := 0; refusal == nil && i < len(f.Units); i++ {
		var receipt broker.Receipt
		receipt, refusal = c.submit(s.For(call.Part(int64(i))), &f.Units[i])
		if answers = sockwire.EndUnit(receipt.AppendXML(answers), "", nil); receipt.IsPending() {
			last = receipt
		}
	}
	switch {
	case last.IsPending(): // a refusal waits too, since it vouches for those before it
		request, units, stop := keepHeader(f), bytes.Clone(answers), refusal
		c.AnswerLater(last, len(f.Raw), func(dst []byte, err error) []byte {
			return c.appendOutcome(dst, request, func(dst []byte) []byte { return append(dst, units...) }, cmp.Or(err, stop))
		})
	case refusal != nil:
		return refusal
	default:
		c.answer(f, func(dst []byte) []byte { return append(dst, answers...) })
	}
	return nil
}

func (c *connection) publishOneway(f *sockwire.Frame) {
	s, err := c.find(f.Session)
	var last broker.Receipt
	for i := 0; s != nil && i < len(f.Units); i++ {
		if receipt, refusal := c.submit(s.For(broker.Call{}), &f.Units[i]); refusal != nil {
			err = refusal
		} else if receipt.IsPending() {
			last = receipt
		}
	}
	if err != nil && !c.Withholds(err) {
		c.server.broker.Logger().Debug("a oneway message is refused", "from", c.socket.RemoteAddr(), "cause", err)
	}
	if last.IsPending() {
		c.AnswerLater(last, len(f.Raw), nil)
	}
}

// keepHeader copies what an answer repeats out of the read buffer.
func keepHeader(f *sockwire.Frame) *sockwire.Frame {
	return &sockwire.Frame{ID: bytes.Clone(f.ID), Method: bytes.Clone(f.Method), Session: bytes.Clone(f.Session)}
}
