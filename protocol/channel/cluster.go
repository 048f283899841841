package channel

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// succession is what a channel needs in a cluster, where another leader may take the broker's place.
type succession struct {
	// isBusy is set while a message is being served, and served is the position after the last that has been.
	isBusy atomic.Bool
	served atomic.Int64
	// waitingCalls counts the calls that run beside the reader.
	waitingCalls atomic.Int32
	// hasWithheld is set once a call has been left to the next leader. No later one may overtake it.
	hasWithheld atomic.Bool
	// isRelayed is set for the connection of a node that carries its client over to the next leader.
	isRelayed atomic.Bool
	// label is under Channel.reading.
	label broker.Call
}

// KeepLabel keeps the name of the next request. The connection may break in
// between, and that request then comes over the one that resumes the channel.
func (l *Line) KeepLabel(call broker.Call) { l.label = call }

// TakeLabel returns the name that has been kept for this request, if any.
func (l *Line) TakeLabel() (call broker.Call) {
	call, l.label = l.label, broker.Call{}
	return call
}

// Withholds reports whether a call that has ended with this error gets no answer, since the
// leader is going. The connection then closes, and the call is sent again to the next.
func (ch *Channel) Withholds(err error) bool {
	if !ch.hub.broker.Withholds(err) {
		return false
	}
	ch.hasWithheld.Store(true)
	return true
}

// signsPerLease is how often within a lease a client that cannot be answered hears from the broker.
const signsPerLease = 6

// giveSignsOfLife keeps a client whose heartbeats wait behind a slow call from taking its node for lost.
func (h *Hub) giveSignsOfLife() {
	ticks := time.Tick(h.broker.Lease() / signsPerLease)
	for {
		select {
		case <-h.stopped:
			return
		case <-ticks:
		}
		for _, ch := range h.list() {
			if ch.isBusy.Load() && ch.hasRecovery() {
				ch.appendServed()
				ch.output.FlushSoon()
			}
		}
	}
}

func (ch *Channel) hasRecovery() bool {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	return ch.recovery != nil
}

func (ch *Channel) appendServed() {
	ch.output.Append(func(dst []byte) []byte { return ch.hub.codec.AppendAck(dst, ch.served.Load()) })
}

var errHandOver = qos.ErrHandOver.Errorf("the leader has handed over; log in again with the session's secret")

// handOverStep is how often a hub that hands over looks at its channels.
const handOverStep = 2 * time.Millisecond

// HandOver follows that of the broker. Each client that can go on at the next leader gets its last answers,
// and learns how far it has been served. HandOver returns when they all have closed, or ctx ends.
func (h *Hub) HandOver(ctx context.Context) {
	cannotGoOn := func(ch *Channel) bool { return !ch.hasRecovery() && !ch.isRelayed.Load() }
	open := slices.DeleteFunc(h.stop(), cannotGoOn)
	untold := slices.Clone(open)
	for ticks := time.Tick(handOverStep); len(open) > 0 && ctx.Err() == nil; <-ticks {
		untold = slices.DeleteFunc(untold, (*Channel).tellOfHandOver)
		open = slices.DeleteFunc(open, func(ch *Channel) bool { return !ch.isConnected() })
	}
}

// tellOfHandOver reports false if an answer is still to come first.
func (ch *Channel) tellOfHandOver() bool {
	if ch.isBusy.Load() || ch.waitingCalls.Load() > 0 || !ch.later.isEmpty() {
		return false
	}
	ch.appendServed()
	ch.output.Append(func(dst []byte) []byte { return ch.hub.codec.AppendClosed(dst, errHandOver) })
	ch.finish()
	return true
}
