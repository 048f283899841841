package channel

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

var errNoAnswer = qos.ErrCallbackUnavailable.Errorf("the client has not answered in time")

// tunnel is the [callback.Sender] of a session whose updates go down its own channel.
type tunnel struct {
	channel *Channel
	// callbackID is the sessionId of the callback, which each update repeats.
	callbackID string
	// perMessage is how many oneway updates may share a message. Less than zero is any number.
	perMessage                 int
	pingTimeout, updateTimeout time.Duration
	// canResume is set if the client has recovery.
	canResume bool
	// greeted is closed once the answer to the login has been appended. Nothing may overtake that.
	greeted chan struct{}
}

func newTunnel(ch *Channel, address qos.Callback, canResume bool) *tunnel {
	config := &ch.hub.config
	return &tunnel{
		channel:       ch,
		callbackID:    address.SessionID,
		perMessage:    int(address.Burst.MaxEntries),
		pingTimeout:   address.Duration("pingResponseTimeout", config.PingResponseTimeout),
		updateTimeout: address.Duration("updateResponseTimeout", config.UpdateResponseTimeout),
		canResume:     canResume,
		greeted:       make(chan struct{}),
	}
}

func (t *tunnel) Ready(ctx context.Context) error {
	<-t.greeted
	err := t.channel.output.RoomWithin(ctx, t.channel.hub.outputShare())
	if errors.Is(err, stream.ErrClosed) {
		return callback.ErrConnectionLost
	}
	return err
}

func (t *tunnel) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	if oneway {
		return t.sendOneway(updates)
	}
	return t.call(ctx, t.updateTimeout, func(dst []byte, id int64) []byte {
		return t.channel.hub.codec.AppendUpdates(dst, id, t.callbackID, updates)
	})
}

// sendOneway cuts the updates into messages of the size that the client has asked for, and sends them in one write.
func (t *tunnel) sendOneway(updates []qos.Update) error {
	ch := t.channel
	if ch.ctx.Err() != nil {
		return callback.ErrConnectionLost
	}
	perMessage := max(t.perMessage, 1)
	if t.perMessage < 0 {
		perMessage = len(updates)
	}
	ch.output.Append(func(dst []byte) []byte {
		for part := range slices.Chunk(updates, perMessage) {
			for i := range part {
				part[i].Index = i
			}
			dst = ch.hub.codec.AppendUpdates(dst, 0, t.callbackID, part)
		}
		return dst
	})
	ch.output.Flush()
	return nil
}

func (t *tunnel) Ping(ctx context.Context) error {
	<-t.greeted
	return t.call(ctx, t.pingTimeout, t.channel.hub.codec.AppendPing)
}

// Close leaves the channel open, since it may have other sessions.
func (t *tunnel) Close() {}

// call sends an update or a ping, and returns how the client has taken it.
func (t *tunnel) call(ctx context.Context, timeout time.Duration, write func(dst []byte, id int64) []byte) error {
	ch := t.channel
	id, answer := ch.calls.open()
	ch.output.Append(func(dst []byte) []byte { return write(dst, id) })
	ch.output.Flush()

	isAnswered, err := t.await(ctx, timeout, answer)
	if isAnswered {
		return err
	}
	if ch.calls.take(id) == nil { // the answer has come just now
		return <-answer
	}
	return err
}

// await returns the client's answer, or why the wait for it is over.
//
// If a client with recovery is silent, its connection may be at fault. So that is closed, and the wait goes on.
// The client is given up only if it is connected at two timeouts in a row.
func (t *tunnel) await(ctx context.Context, timeout time.Duration, answer <-chan error) (isAnswered bool, err error) {
	overdue := time.Tick(timeout) // nil for no timeout
	wasConnected := false
	for {
		select {
		case err := <-answer:
			return true, err
		case <-ctx.Done():
			return false, ctx.Err()
		case <-t.channel.ctx.Done():
			return false, callback.ErrConnectionLost
		case <-overdue:
		}
		if !t.canResume {
			return false, errNoAnswer
		}
		isConnected := t.channel.isConnected()
		if isConnected && wasConnected {
			return false, errNoAnswer
		}
		wasConnected = isConnected
		t.channel.closeConnection()
	}
}
