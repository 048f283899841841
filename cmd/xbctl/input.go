package main

import (
	"context"
	"errors"
	"os"

	"golang.org/x/term"
)

// interruptible gives up a read of standard input at a signal, and leaves the terminal as it was.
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
