package enginetest

import (
	"errors"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Must is for what cannot fail unless a test's set-up is broken.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check ends the test on an error.
func (p *Parts) Check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

// Equal compares two values of the same type.
func (p *Parts) Equal(got, want any) {
	p.Helper()
	if got != want {
		p.Errorf("got %#v, want %#v", got, want)
	}
}

// Refused expects an error with a code.
func (p *Parts) Refused(code qos.Code, err error) {
	p.Helper()
	if !errors.Is(err, code) {
		p.Errorf("got the error %v, want %s", err, code)
	}
}

// Advance moves the bubble's clock on, which takes no real time, and waits until all is quiet.
func Advance(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
