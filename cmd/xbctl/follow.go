package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// following is a command that prints messages until it is interrupted.
type following struct {
	Count int `arg:"-c,--count" help:"stop after so many"`
	// receives is set if the command prints all that the session gets, and may so borrow a live one.
	receives bool
}

// copyFilter finds the second copy of a message in a borrowed session, where
// both the owner and xbctl may have subscribed to its topic.
type copyFilter struct {
	isOn atomic.Bool
	// latest has the time of each topic's latest message, which is unique in the broker.
	latest map[string]int64
}

func (f *copyFilter) isCopy(m client.Message) bool {
	isRepeat := f.latest[m.Key.OID] == m.Received
	if f.latest == nil || len(f.latest) >= maxRememberedTopics {
		f.latest = make(map[string]int64)
	}
	f.latest[m.Key.OID] = m.Received
	return isRepeat && f.isOn.Load()
}

// maxRememberedTopics bounds the memory of a command that runs for long.
const maxRememberedTopics = 100_000

var errEnough = errors.New("the count is reached")

func (f *following) follow(ctx context.Context, g *globals, queries []qos.Query, show func(client.Message) error, choices ...client.SubscribeOption) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	shown, over := 0, make(chan struct{})
	defer close(over)
	var copies copyFilter
	handle := func(m client.Message) {
		if copies.isCopy(m) {
			return
		}
		err := ctx.Err()
		if err == nil {
			err = show(m)
		}
		if err != nil {
			stop(err)
			<-over // returning sooner would acknowledge a message that nobody has seen
		} else if shown++; shown == f.Count {
			stop(errEnough)
		}
	}
	options := []client.Option{client.OnChange(func(c client.Change) {
		if c.To == client.Disconnected || c.To == client.Reconnected {
			fmt.Fprintln(os.Stderr, "xbctl:", c.To)
		}
	})}
	if f.receives {
		options = append(options, whenLive(qos.BorrowSession), client.OnMessage(handle), client.OnResumed(handle))
	}
	if f.Count > 0 { // so that the last one counted is acknowledged by itself
		options = append(options, client.Configure(func(c *qos.Connect) { c.Callback.Burst.MaxEntries = 1 }))
	}
	s, err := g.dial(ctx, options...)
	if err != nil {
		return err
	}
	defer logout(s)
	if s.Borrowed() {
		copies.isOn.Store(true)
		const notice = "xbctl: borrowing the live session %s; what is shown leaves its queue, and the rest stays\n"
		fmt.Fprintf(os.Stderr, notice, s.Name())
	}
	for _, query := range queries {
		if _, err := s.Subscribe(ctx, query, handle, choices...); err != nil && ctx.Err() == nil {
			return err
		}
	}
	fmt.Fprintf(os.Stderr, "xbctl: listening as %s\n", s.Name())
	select {
	case <-s.Done():
		return s.Err()
	case <-ctx.Done():
	}
	if cause := context.Cause(ctx); errors.Is(cause, errOutput) {
		return cause
	}
	return nil
}
