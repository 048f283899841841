package socket

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

var errNoAnswer = qos.ErrCallbackUnavailable.Errorf("the client has not answered in time")

// tunnel is the [callback.Sender] of a session whose updates go down its own channel.
type tunnel struct {
	*channel
	sessionID                  string
	perFrame                   int
	pingTimeout, updateTimeout time.Duration
	// recovers is set if a silent client is waited for, not given up.
	recovers bool
	// greeted is closed once the answer to the connect is on its way.
	greeted chan struct{}
}

func newTunnel(ch *channel, address qos.Callback, recovers bool) *tunnel {
	config := &ch.server.config
	return &tunnel{
		channel: ch, sessionID: address.SessionID, perFrame: int(address.Burst.MaxEntries), recovers: recovers, greeted: make(chan struct{}),
		pingTimeout:   address.Duration("pingResponseTimeout", config.PingResponseTimeout),
		updateTimeout: address.Duration("updateResponseTimeout", config.UpdateResponseTimeout),
	}
}

func (t *tunnel) Ready(ctx context.Context) error {
	<-t.greeted
	err := t.output.Room(ctx)
	if errors.Is(err, stream.ErrClosed) {
		return callback.ErrConnectionLost
	}
	return err
}

func (t *tunnel) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	if !oneway {
		return t.call(ctx, sockwire.Update, t.sessionID, t.updateTimeout, func(dst []byte) []byte { return appendUpdates(dst, updates) })
	}
	if t.ctx.Err() != nil {
		return callback.ErrConnectionLost
	}
	perFrame := max(t.perFrame, 1)
	if t.perFrame < 0 {
		perFrame = len(updates)
	}
	t.output.Append(func(dst []byte) []byte {
		for part := range slices.Chunk(updates, perFrame) {
			for i := range part {
				part[i].Index = i
			}
			// No answer comes that an id would have to match.
			dst = sockwire.End(appendUpdates(sockwire.Start(dst, sockwire.Request, "0", sockwire.UpdateOneway, t.sessionID), part), len(dst))
		}
		return dst
	})
	t.output.Flush()
	return nil
}

func (t *tunnel) Ping(ctx context.Context) error {
	<-t.greeted
	return t.call(ctx, sockwire.Ping, "", t.pingTimeout, func(dst []byte) []byte { return sockwire.AppendUnit(dst, "", "", nil) })
}

// Close leaves the channel alone, which may carry other sessions.
func (t *tunnel) Close() {}

// call sends a request and waits for its answer.
func (t *tunnel) call(ctx context.Context, method, session string, timeout time.Duration, write func([]byte) []byte) error {
	id, answer := t.expect()
	t.output.Append(func(dst []byte) []byte {
		return sockwire.End(write(sockwire.Start(dst, sockwire.Request, strconv.FormatInt(id, 10), method, session)), len(dst))
	})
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

func (ch *channel) expect() (id int64, answer chan error) {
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
func (ch *channel) claim(id int64) chan error {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	answer := ch.calls[id]
	delete(ch.calls, id)
	return answer
}

// answered passes a client's answer on. One with an unknown id is ignored.
func (ch *channel) answered(f *sockwire.Frame) {
	answer := ch.claim(f.Position())
	if answer == nil {
		return
	}
	err := f.Err()
	if err == nil && string(f.Method) == sockwire.Ping {
		err = ch.server.broker.Reader().PingError(firstQoS(f))
	}
	answer <- err
}
