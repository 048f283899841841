package qos

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// Code is an xmlBlaster error code. Codes form a tree, split at the dots, and
// errors.Is(err, code) holds for an error with that code or one below it.
type Code string

// The codes that the broker raises or heeds. xmlBlaster defines all of them,
// which its Java client insists on.
const (
	ErrUser               Code = "user"
	ErrAuthentication     Code = "user.security.authentication"
	ErrAccessDenied       Code = "user.security.authentication.accessDenied"
	ErrNotAuthorized      Code = "user.security.authorization.notAuthorized"
	ErrUserConfiguration  Code = "user.configuration"
	ErrMaxSessions        Code = "user.configuration.maxSession"
	ErrIdenticalClient    Code = "user.configuration.identicalClient"
	ErrIllegalArgument    Code = "user.illegalArgument"
	ErrInvalidQuery       Code = "user.query.invalid"
	ErrNoCallback         Code = "user.subscribe.noCallback"
	ErrSubscriptionID     Code = "user.subscribe.id"
	ErrPublish            Code = "user.publish"
	ErrReadonly           Code = "user.publish.readonly"
	ErrUnknownDestination Code = "user.ptp.unknownDestination"
	ErrPtPDenied          Code = "user.ptp.denied"
	ErrUpdate             Code = "user.update.error"
	ErrHoldback           Code = "user.update.holdback"

	// The ways in which a request fails.
	ErrNoHandler            = ErrUnknownDestination
	ErrRequestFailed        = ErrUpdate
	ErrResponderGone   Code = "user.ptp.unknownDestinationSession"
	ErrResponseTimeout Code = "communication.responseTimeout"

	ErrMalformed        Code = "resource.configuration"
	ErrAddress          Code = "resource.configuration.address"
	ErrOverflow         Code = "resource.overflow"
	ErrOverflowEntries  Code = "resource.overflow.queue.entries"
	ErrOverflowBytes    Code = "resource.overflow.queue.bytes"
	ErrCircularLoop     Code = "resource.cluster.circularLoop"
	ErrStoreUnavailable Code = "resource.db.unavailable"
	ErrDamagedMessage   Code = "resource.db.unavailable.damaged"

	ErrCommunication       Code = "communication"
	ErrNoConnection        Code = "communication.noConnection"
	ErrCallbackUnavailable Code = "communication.noConnection.callbackServer.notavailable"
	ErrSessionLost         Code = "communication.noConnection.dead"
	ErrHandOver            Code = "communication.noConnection.handOver"
	ErrServerDeny          Code = "communication.noConnection.serverDeny"

	ErrInternal         Code = "internal.unknown"
	ErrInternalArgument Code = "internal.illegalArgument"
	ErrNotImplemented   Code = "internal.notImplemented"
)

func (c Code) Error() string { return string(c) }

// Within reports whether c is parent or lies below it.
func (c Code) Within(parent Code) bool {
	rest, ok := strings.CutPrefix(string(c), string(parent))
	return ok && (rest == "" || rest[0] == '.')
}

// Is matches a code at or above c.
func (c Code) Is(target error) bool {
	parent, ok := target.(Code)
	return ok && c.Within(parent)
}

// Errorf returns an [*Error] with this code.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Error is a failure as it travels between broker and client.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }

// Is matches a [Code] at or above the error's own.
func (e *Error) Is(target error) bool { return e.Code.Is(target) }

// AsError returns the [*Error] in err, or else err as one with the given code.
func AsError(err error, fallback Code) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if code, ok := errors.AsType[Code](err); ok {
		fallback = code
	}
	return &Error{Code: fallback, Message: err.Error()}
}

// maxExceptionRunes keeps an error that quotes a client's input short.
const maxExceptionRunes = 1000

// Exception returns the single line by which clients recognise an error.
func (e *Error) Exception(location string) string {
	line := fmt.Sprintf("XmlBlasterException errorCode=[%s] serverSideException=true location=[%.80s] message=[%.*s]",
		e.Code, location, maxExceptionRunes, e.Message)
	return strings.Map(func(r rune) rune { return max(r, ' ') }, line)
}

var (
	exceptionCode    = regexp.MustCompile(`errorCode=\[?(\w+(?:\.\w+)*)`)
	exceptionMessage = regexp.MustCompile(`(?s)message=\[(.*)\]\s*$`)
)

// ParseException reads the text of a peer's failure. If it names no code, the
// fallback applies.
func ParseException(text string, fallback Code) *Error {
	e := &Error{Code: fallback, Message: text}
	if match := exceptionCode.FindStringSubmatch(text); match != nil {
		e.Code = Code(match[1])
	}
	if match := exceptionMessage.FindStringSubmatch(text); match != nil {
		e.Message = match[1]
	}
	e.Message = fmt.Sprintf("%.*s", maxExceptionRunes, e.Message)
	return e
}
