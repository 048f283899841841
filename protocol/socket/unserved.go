package socket

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"slices"
	"strconv"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// unserved keeps the requests that a node has relayed until the leader has served them, so that they can
// go to the next leader in the same order. It labels each call, so that a repeat of it takes no effect.
type unserved struct {
	// prefix makes the labels differ from those of all other connections.
	prefix string
	// sent numbers the requests.
	sent int64
	// canRepeat is set if the present leader takes labels.
	canRepeat bool
	// position counts the bytes that the present leader has been sent.
	position int64
	// calls has the requests that await an answer. A careless client may give several the same id.
	calls     map[call][]*request
	callCount int
	// oneways has the oneway publishes that the leader has not acknowledged.
	oneways deque.Deque[*request]
}

// call is what an answer repeats of its request.
type call struct{ id, method string }

func callOf(f *sockwire.Frame) call { return call{id: string(f.ID), method: string(f.Method)} }

// request is one frame of the client.
type request struct {
	call
	secret string
	number int64
	// frame is nil if the request cannot be sent again.
	frame []byte
	// end is the position after it.
	end int64
}

func newUnserved() unserved { return unserved{prefix: rand.Text(), calls: make(map[call][]*request)} }

// begin returns the first bytes for a new leader.
func (u *unserved) begin(canRepeat bool) []byte {
	u.canRepeat = canRepeat
	u.position = 0
	if !canRepeat {
		return nil
	}
	return sockwire.AppendLabel(nil, "", sockwire.Relay)
}

// pass appends a frame that nothing has to keep.
func (u *unserved) pass(dst, frame []byte) []byte {
	u.position += int64(len(frame))
	return append(dst, frame...)
}

// send appends a client's request, and keeps it.
func (u *unserved) send(dst []byte, f *sockwire.Frame) []byte {
	u.sent++
	r := &request{number: u.sent}
	if string(f.Method) == sockwire.PublishOneway {
		r.method = sockwire.PublishOneway
	} else {
		r.call = callOf(f)
		r.secret = string(f.Session)
	}
	if !u.canRepeat {
		u.keep(r)
		return u.pass(dst, f.Raw)
	}
	r.frame = bytes.Clone(f.Raw)
	return u.sendKept(dst, r, "")
}

// sendKept appends a request that can be repeated, after its label if it is a call, and keeps it.
func (u *unserved) sendKept(dst []byte, r *request, mark string) []byte {
	if !r.isOneway() {
		label := u.prefix + strconv.FormatInt(r.number, 36)
		dst = u.pass(dst, sockwire.AppendLabel(nil, label, mark))
	}
	dst = u.pass(dst, r.frame)
	r.end = u.position
	u.keep(r)
	return dst
}

func (r *request) isOneway() bool { return r.method == sockwire.PublishOneway }

func (u *unserved) keep(r *request) {
	switch {
	case !r.isOneway():
		u.calls[r.call] = append(u.calls[r.call], r)
		u.callCount++
	case r.frame != nil:
		u.oneways.PushBack(r)
	}
}

// answered forgets the call that a frame of the leader answers.
func (u *unserved) answered(f *sockwire.Frame) {
	c := callOf(f)
	open := u.calls[c]
	if len(open) == 0 {
		return
	}
	u.callCount--
	if len(open) == 1 {
		delete(u.calls, c)
		return
	}
	u.calls[c] = slices.Delete(open, 0, 1)
}

// acknowledged forgets the oneway publishes up to a position.
func (u *unserved) acknowledged(position int64) {
	for u.oneways.Len() > 0 && u.oneways.Front().end <= position {
		u.oneways.PopFront()
	}
}

// takeAll returns the requests in their order. Oneway publishes are among them only after
// a hand-over, since only then is it known that they have not been served.
func (u *unserved) takeAll(isHandedOver bool) (all []*request) {
	for _, open := range u.calls {
		all = append(all, open...)
	}
	if isHandedOver {
		all = slices.AppendSeq(all, u.oneways.Iter())
	}
	clear(u.calls)
	u.callCount = 0
	u.oneways.Clear()
	slices.SortFunc(all, func(a, b *request) int { return cmp.Compare(a.number, b.number) })
	return all
}
