package client

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// repeatLimit is the age beyond which a call is not repeated, since the cluster may have forgotten it.
const repeatLimit = time.Minute

// onewayFrame is a oneway publish that the broker has not acknowledged. It is a copy, since its caller has returned.
type onewayFrame struct {
	id int64
	// end is its position in the present stream.
	end   int64
	bytes []byte
}

// acknowledged forgets the oneway publishes up to a position of a stream.
func (t *socketTransport) acknowledged(s *socketStream, position int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s == t.stream {
		t.forgetOneways(position)
	}
}

// forgetOneways drops the oneway publishes up to a position. The caller holds t.mu.
func (t *socketTransport) forgetOneways(position int64) {
	for t.oneways.Len() > 0 && t.oneways.Front().end <= position {
		t.oneways.PopFront()
	}
}

// switchTo makes a stream the present one, and sends on it, in their order, the calls that its
// predecessor has left unanswered and the oneway publishes that are known to have had no effect.
func (t *socketTransport) switchTo(fresh *socketStream, secret string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.stream
	t.stream = fresh
	t.secret = secret
	if old == nil {
		return
	}
	isRemembered := old.remembersCalls && fresh.remembersCalls
	for _, left := range t.retire(old) {
		if left.call != nil {
			t.sendAgain(left.id, left.call, isRemembered)
			continue
		}
		end := fresh.output.Append(func(dst []byte) []byte { return append(dst, left.frame...) })
		t.oneways.PushBack(onewayFrame{id: left.id, end: end, bytes: left.frame})
	}
	fresh.output.FlushSoon()
}

// retire closes a stream, and returns what is to be sent again, in its first order. The caller holds t.mu.
func (t *socketTransport) retire(old *socketStream) []leftover {
	written := old.output.Written()
	old.output.Close()
	// Only after a hand-over is it known that what was written, but not acknowledged, has not been served.
	if !old.isHandedOver {
		t.forgetOneways(written)
	}

	var leftovers []leftover
	for id, c := range t.calls {
		if c.end <= written {
			c.mayHaveArrived = true
		}
		leftovers = append(leftovers, leftover{id: id, call: c})
	}
	for t.oneways.Len() > 0 {
		oneway := t.oneways.PopFront()
		leftovers = append(leftovers, leftover{id: oneway.id, frame: oneway.bytes})
	}
	slices.SortFunc(leftovers, func(a, b leftover) int { return cmp.Compare(a.id, b.id) })
	return leftovers
}

// leftover is what a stream has left undone: a call, or the frame of a oneway publish.
type leftover struct {
	id    int64
	call  *socketCall
	frame []byte
}

// sendAgain puts an unanswered call on the present stream, or fails it if it might then take effect twice.
// The caller holds t.mu.
func (t *socketTransport) sendAgain(id int64, c *socketCall, isRemembered bool) {
	if err := c.whyNotAgain(isRemembered); err != nil {
		delete(t.calls, id)
		c.done <- err
		return
	}
	units := c.units
	if !c.mayHaveArrived {
		c.sent = time.Now()
	} else if c.method == sockwire.Publish {
		units = markedAsResent(units)
	}
	c.end = t.stream.output.Append(func(dst []byte) []byte {
		if c.mayHaveArrived && isRemembered {
			dst = sockwire.AppendLabel(dst, strconv.FormatInt(id, 10), sockwire.Repeat)
		}
		return appendFrame(dst, id, c.method, t.secret, units)
	})
}

var errTooOldToRepeat = qos.ErrNoConnection.Errorf("the call is too old to be repeated; it may have taken effect")

// whyNotAgain returns the error of a call that must not be repeated, or else nil.
// With isRemembered, the cluster can tell a repeat by its id.
func (c *socketCall) whyNotAgain(isRemembered bool) error {
	switch {
	case !c.mayHaveArrived:
		return nil
	case isRemembered && since(c.sent) > repeatLimit:
		return errTooOldToRepeat
	case !isRemembered && strings.HasPrefix(c.method, "request.send"): // its handler may have acted on it
		return qos.ErrNoConnection.Errorf("the broker has lost the request")
	default:
		return nil
	}
}

// markedAsResent returns copies of messages with [ResentProperty].
func markedAsResent(units []unit) []unit {
	marked := slices.Clone(units)
	for i, u := range marked {
		options, err := reader.Publish(u.qos)
		if err != nil {
			continue // the broker refuses it again
		}
		mark := qos.Property{Name: ResentProperty, Type: "boolean", Raw: "true"}
		options.Properties = append(options.Properties, mark)
		marked[i].qos = options.XML()
	}
	return marked
}
