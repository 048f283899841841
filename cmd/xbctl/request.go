package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

type requestCommand struct {
	Path string `arg:"positional,required"`
	contentSource
	Filter string `arg:"--filter" help:"ask each session that this selects, in place of one handler"`
}

type responseRow struct {
	Session string `json:"session,omitempty"`
	body
	Error string `json:"error,omitempty"`
}

func (r responseRow) cells() []string {
	if r.Error != "" {
		return []string{r.Session, "(" + r.Error + ")"}
	}
	return []string{r.Session, strings.TrimSuffix(r.text(), "\n")}
}

func (c *requestCommand) run(ctx context.Context, g *globals) error {
	content, err := interruptible(ctx, c.content)
	if err != nil {
		return err
	}
	if c.Filter != "" {
		return g.onOthers(ctx, c.Filter, warnOnly, func(ctx context.Context, s *client.Session, filter string) error {
			responses, err := s.RequestSessions(ctx, filter, c.Path, content)
			if err != nil || len(responses) == 0 {
				return cmp.Or(err, errNotFound)
			}
			return showResponses(g, responses)
		})
	}
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		response, err := s.Request(ctx, c.Path, content)
		switch {
		case errors.Is(err, qos.ErrNoHandler):
			return fmt.Errorf("%w: %w", errNotFound, err)
		case err != nil:
			return err
		case g.JSON:
			return show(g, "", responseRow{body: bodyOf(response)})
		}
		_, err = os.Stdout.Write(response)
		return written(err)
	})
}

func showResponses(g *globals, responses []client.Response) error {
	rows, failed := make([]responseRow, len(responses)), 0
	for i, r := range responses {
		if rows[i] = (responseRow{Session: shortName(r.Session), body: bodyOf(r.Content)}); r.Err != nil {
			rows[i].body, rows[i].Error = body{}, r.Err.Error()
			failed++
		}
	}
	if err := show(g, "SESSION RESPONSE", rows...); err != nil || failed == 0 {
		return err
	}
	return fmt.Errorf("%d of %d sessions have not responded", failed, len(rows))
}

type replyCommand struct {
	Path    string   `arg:"positional,required"`
	Command []string `arg:"positional" help:"after --, a command that gets the request as input and prints the response; without it the request is echoed"`
	Count   int64    `arg:"-c,--count" help:"stop after so many"`
}

func (c *replyCommand) run(ctx context.Context, g *globals) error {
	s, err := g.dial(ctx)
	if err != nil {
		return err
	}
	defer logout(s)
	var begun, answered atomic.Int64
	enough := make(chan struct{})
	err = s.Handle(ctx, c.Path, func(ctx context.Context, r client.Request) ([]byte, error) {
		if c.Count > 0 && begun.Add(1) > c.Count {
			return nil, errEnough
		}
		defer func() {
			if answered.Add(1) == c.Count {
				close(enough)
			}
		}()
		return c.answer(ctx, r)
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "xbctl: listening as %s\n", s.Name())
	select {
	case <-s.Done():
		return s.Err()
	case <-enough:
	case <-ctx.Done():
	}
	return nil
}

func (c *replyCommand) answer(ctx context.Context, r client.Request) ([]byte, error) {
	if len(c.Command) == 0 {
		return r.Content, nil
	}
	cmd := exec.CommandContext(ctx, c.Command[0], c.Command[1:]...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(r.Content), os.Stderr
	cmd.Env = append(os.Environ(), "XBROKER_PATH="+r.Path, "XBROKER_SENDER="+r.Sender)
	return cmd.Output()
}
