package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
)

// interruptible runs a read of standard input, and gives it up when ctx ends. It leaves the terminal as it was.
func interruptible(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	stdin := int(os.Stdin.Fd())
	if state, err := term.GetState(stdin); err == nil {
		defer func() { _ = term.Restore(stdin, state) }() // nothing else could be done
	}
	var data []byte
	done := make(chan error, 1)
	go func() { // ends with the process at the latest
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, errors.New("interrupted")
	}
}

// contentSource is where a command's content comes from.
type contentSource struct {
	Content *string `arg:"positional" help:"without it and --file, standard input is read"`
	File    string  `arg:"-f,--file" help:"read the content from this file"`
}

func (c *contentSource) content() ([]byte, error) {
	switch {
	case c.Content != nil && c.File != "":
		return nil, fmt.Errorf("%w: give the content or --file, not both", errUsage)
	case c.Content != nil:
		return []byte(*c.Content), nil
	case c.File != "" && c.File != "-":
		return os.ReadFile(c.File)
	default:
		return io.ReadAll(os.Stdin)
	}
}
