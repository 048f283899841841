package once

import (
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Change makes a change unless another sending of the call has, returns its result, and ends the call.
// The change and its result reach the disk together. It must not wait for the store, and its result is a plain value.
func Change[R any](w *work.Unit, call Call, change func() (R, error)) (result R, err error) {
	defer call.End()
	result, found, err := Recall[R](w, call)
	if found || err != nil {
		return result, err
	}
	call.Together(func() { result, err = remember(call, change) })
	return result, err
}

// ChangeInSteps is [Change] for one that takes several commits.
// If a leader is lost between them, the repeat does the rest.
func ChangeInSteps[R any](w *work.Unit, call Call, change func() (R, error)) (R, error) {
	defer call.End()
	result, found, err := Recall[R](w, call)
	if found || err != nil {
		return result, err
	}
	return remember(call, change)
}

func remember[R any](call Call, change func() (R, error)) (R, error) {
	result, err := change()
	if err == nil {
		call.Store(result, 0)
	}
	return result, err
}

// Failure is an error as part of a plain result. The zero value is none.
type Failure struct {
	Code    qos.Code `cbor:",omitempty"`
	Message string   `cbor:",omitempty"`
}

// FailureOf accepts nil.
func FailureOf(err error) Failure {
	if err == nil {
		return Failure{}
	}
	cause := qos.AsError(err, qos.ErrInternal)
	return Failure{cause.Code, cause.Message}
}

// Err is the reverse of [FailureOf].
func (f Failure) Err() error {
	if f.Code == "" {
		return nil
	}
	return f.Code.Errorf("%s", f.Message)
}
