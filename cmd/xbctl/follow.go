package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// following is a command that prints messages until it is interrupted.
type following struct {
	Count int `arg:"-c,--count" help:"stop after so many"`
}

var errEnough = errors.New("the count is reached")

func (f *following) follow(ctx context.Context, g *globals, queries []qos.Query, show func(client.Message) error, choices ...client.SubscribeOption) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	shown, over := 0, make(chan struct{})
	defer close(over)
	handle := func(m client.Message) {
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
	options := []client.Option{client.OnMessage(handle), client.OnChange(func(c client.Change) {
		if c.To == client.Disconnected || c.To == client.Reconnected {
			fmt.Fprintln(os.Stderr, "xbctl:", c.To)
		}
	})}
	if f.Count > 0 { // so that the last one counted is acknowledged by itself
		options = append(options, client.Configure(func(c *qos.Connect) { c.Callback.Burst.MaxEntries = 1 }))
	}
	s, err := g.dial(ctx, options...)
	if err != nil {
		return err
	}
	defer logout(s)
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
