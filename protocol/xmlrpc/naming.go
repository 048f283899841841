package xmlrpc

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	// defaultPrefix is what the Java client's method names start with. Most other servers have the bare names.
	defaultPrefix = "$default."
	pingMethod    = "ping"
	// absentMethod is called to see how a server refuses a name that it lacks.
	absentMethod = "noSuchMethod"
)

// naming finds out whether a callback server has the prefixed names or the bare ones.
//
// Each library refuses an unknown name in its own words, and an application may refuse an update in any. So a refusal
// is compared with those of calls that carry no message. Only if all are alike has the application not seen the call,
// which may then go out under the bare name.
type naming struct {
	// post calls a method by its full name.
	post func(ctx context.Context, name string, args ...any) (any, error)
	// prefix holds once isKnown is set, which takes an answer of the application.
	prefix  string
	isKnown bool
}

// call calls a method under the name that the server has for it.
func (n *naming) call(ctx context.Context, method string, args ...any) (any, error) {
	if n.isKnown {
		return n.post(ctx, n.prefix+method, args...)
	}
	result, err := n.try(ctx, defaultPrefix, method, args...)
	first, isRefused := refusalOf(err, method)
	if n.isKnown || !isRefused {
		return result, err
	}
	lacksPrefix, failure := n.refusesAllAlike(ctx, first)
	if failure != nil {
		return nil, failure
	}
	if !lacksPrefix {
		return nil, err
	}
	return n.try(ctx, "", method, args...)
}

// try makes a call, and keeps its prefix if the application has answered.
func (n *naming) try(ctx context.Context, prefix, method string, args ...any) (any, error) {
	result, err := n.post(ctx, prefix+method, args...)
	if err == nil || hasErrorCode(err) {
		n.prefix = prefix
		n.isKnown = true
	}
	return result, err
}

// refusesAllAlike reports whether the server refuses other prefixed names as it has the first.
func (n *naming) refusesAllAlike(ctx context.Context, first refusal) (bool, error) {
	for _, method := range []string{pingMethod, absentMethod} {
		if method == first.method {
			continue
		}
		_, err := n.try(ctx, defaultPrefix, method, "")
		if n.isKnown {
			return false, nil
		}
		other, isRefused := refusalOf(err, method)
		if !isRefused {
			return false, err
		}
		if !other.isLike(first) {
			return false, nil
		}
	}
	return true, nil
}

// hasErrorCode reports whether a fault has one of xmlBlaster's codes, which no library writes.
func hasErrorCode(err error) bool {
	fault, isFault := errors.AsType[*rpcwire.Fault](err)
	return isFault && qos.ParseException(fault.Text, "").Code != ""
}

// refusal is a fault or an HTTP status, as the answer to a prefixed method.
type refusal struct {
	method string
	status int
	fault  rpcwire.Fault
}

// refusalOf returns false for a success, and for a failure that says nothing about the name.
func refusalOf(err error, method string) (refusal, bool) {
	if fault, isFault := errors.AsType[*rpcwire.Fault](err); isFault {
		return refusal{method: method, fault: *fault}, true
	}
	status, isStatus := errors.AsType[rpcwire.StatusError](err)
	if !isStatus {
		return refusal{}, false
	}
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return refusal{}, false
	default:
		return refusal{method: method, status: int(status)}, status >= http.StatusBadRequest
	}
}

// isLike reports whether two refusals differ only by what the calls differ in.
func (r refusal) isLike(other refusal) bool {
	if r.status != other.status || r.fault.Code != other.fault.Code {
		return false
	}
	// Some servers quote the arguments too, so that their texts differ by more than the name.
	bothQuote := strings.Contains(r.fault.Text, defaultPrefix) && strings.Contains(other.fault.Text, defaultPrefix)
	names := strings.NewReplacer(updateMethod(true), "", r.method, "", other.method, "")
	return bothQuote || r.wording(names) == other.wording(names)
}

// numbers are positions, times and ids, which differ from call to call.
var numbers = regexp.MustCompile(`\w*\d\w*`)

// wording returns the text of a fault without the names of methods, and without numbers.
func (r refusal) wording(names *strings.Replacer) string {
	return numbers.ReplaceAllString(names.Replace(r.fault.Text), "")
}
