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
	*Channel
	sessionID                  string
	perMessage                 int
	pingTimeout, updateTimeout time.Duration
	// recovers is set if a silent client is waited for, not given up.
	recovers bool
	// greeted is closed once the answer to the connect is on its way.
	greeted chan struct{}
}

func newTunnel(ch *Channel, address qos.Callback, recovers bool) *tunnel {
	config := &ch.hub.config
	return &tunnel{
		Channel: ch, sessionID: address.SessionID, perMessage: int(address.Burst.MaxEntries), recovers: recovers, greeted: make(chan struct{}),
		pingTimeout:   address.Duration("pingResponseTimeout", config.PingResponseTimeout),
		updateTimeout: address.Duration("updateResponseTimeout", config.UpdateResponseTimeout),
	}
}

func (t *tunnel) Ready(ctx context.Context) error {
	<-t.greeted
	err := t.output.RoomWithin(ctx, t.hub.outputShare())
	if errors.Is(err, stream.ErrClosed) {
		return callback.ErrConnectionLost
	}
	return err
}

func (t *tunnel) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	if !oneway {
		return t.call(ctx, t.updateTimeout, func(dst []byte, id int64) []byte { return t.hub.codec.AppendUpdates(dst, id, t.sessionID, updates) })
	}
	if t.ctx.Err() != nil {
		return callback.ErrConnectionLost
	}
	perMessage := max(t.perMessage, 1)
	if t.perMessage < 0 {
		perMessage = len(updates)
	}
	t.output.Append(func(dst []byte) []byte {
		for part := range slices.Chunk(updates, perMessage) {
			for i := range part {
				part[i].Index = i
			}
			dst = t.hub.codec.AppendUpdates(dst, 0, t.sessionID, part)
		}
		return dst
	})
	t.output.Flush()
	return nil
}

func (t *tunnel) Ping(ctx context.Context) error {
	<-t.greeted
	return t.call(ctx, t.pingTimeout, t.hub.codec.AppendPing)
}

// Close leaves the channel alone, which may carry other sessions.
func (t *tunnel) Close() {}

// call sends a request and waits for its answer.
func (t *tunnel) call(ctx context.Context, timeout time.Duration, write func(dst []byte, id int64) []byte) error {
	id, answer := t.expect()
	t.output.Append(func(dst []byte) []byte { return write(dst, id) })
	t.output.Flush()
	var overdue <-chan time.Time
	if timeout > 0 {
		overdue = time.Tick(timeout)
	}
	for wasThere := false; ; {
		var err error
		select {
		case err = <-answer:
			return err
		case <-ctx.Done():
			err = ctx.Err()
		case <-t.ctx.Done():
			err = callback.ErrConnectionLost
		case <-overdue:
			// The connection may be at fault, so a client that can resume gets a second chance.
			if err = errNoAnswer; t.recovers {
				if isThere := t.isConnected(); !isThere || !wasThere {
					wasThere = isThere
					t.cut()
					continue
				}
			}
		}
		if t.claim(id) == nil { // the answer has come just now
			return <-answer
		}
		return err
	}
}

func (ch *Channel) expect() (id int64, answer chan error) {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if ch.calls == nil {
		ch.calls = make(map[int64]chan error)
	}
	ch.lastCall++
	ch.calls[ch.lastCall] = make(chan error, 1)
	return ch.lastCall, ch.calls[ch.lastCall]
}

// claim takes an open call off the list, and returns nil if there is none.
func (ch *Channel) claim(id int64) chan error {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	answer := ch.calls[id]
	delete(ch.calls, id)
	return answer
}

// Answered passes on how the client has taken an update or a ping. An unknown id is ignored.
func (ch *Channel) Answered(id int64, err error) {
	if answer := ch.claim(id); answer != nil {
		answer <- err
	}
}
