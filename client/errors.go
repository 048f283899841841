package client

import (
	"errors"
	"time"

	"github.com/xbroker/xbroker/qos"
)

var (
	// ErrClosed is the error of a session that the program has closed.
	ErrClosed = errors.New("the session is closed")
	// ErrRestarted says that what was not persistent may be lost, and what was may be repeated.
	ErrRestarted = errors.New("the session has resumed after a restart of the broker, or a long absence")
	// ErrFailedOver says the same of a session that has lost its node or its leader in a cluster.
	ErrFailedOver = errors.New("the session has failed over to another node, or another leader")
)

const sessionUnknown = "the broker does not have the session any more"

var errSessionUnknown = qos.ErrSessionLost.Errorf(sessionUnknown)

// isRefusal reports whether the broker has answered, and would say the same again.
func isRefusal(err error) bool {
	if !isFromBroker(err) {
		return false
	}
	return errors.Is(err, qos.ErrSessionLost) || errors.Is(err, qos.ErrUser) || errors.Is(err, qos.ErrMalformed)
}

// isFromBroker reports whether an error has one of the broker's codes, unlike that of a context or of the network.
func isFromBroker(err error) bool {
	_, ok := errors.AsType[*qos.Error](err)
	return ok
}

func givenUpError(cause error) error {
	return qos.ErrSessionLost.Errorf("the reconnection strategy has given up: %v", cause)
}

func timeoutError(timeout time.Duration, cause error) error {
	const format = "there was no connection within the reconnection timeout of %v: %v"
	return qos.ErrSessionLost.Errorf(format, timeout, cause)
}

func refusedError(refusal error) error {
	return qos.ErrSessionLost.Errorf("%s", qos.AsError(refusal, qos.ErrSessionLost).Message)
}
