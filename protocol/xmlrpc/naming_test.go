package xmlrpc_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// answer is how a callback server treats a call.
type answer func(w http.ResponseWriter, method string, args []any)

func accept(w http.ResponseWriter, _ string, _ []any) {
	_, _ = w.Write(rpcwire.AppendResponse(nil, ""))
}

var faultCount atomic.Int64

// fault fills in NAME, ARGS and SERIAL.
func fault(code int64, text string) answer {
	return func(w http.ResponseWriter, method string, args []any) {
		serial := fmt.Sprintf("a%x", 0x1000+faultCount.Add(1))
		facts := strings.NewReplacer("NAME", method, "ARGS", fmt.Sprint(args), "SERIAL", serial)
		_, _ = w.Write(rpcwire.AppendFault(nil, &rpcwire.Fault{Code: code, Text: facts.Replace(text)}))
	}
}

func status(code int) answer {
	return func(w http.ResponseWriter, _ string, _ []any) { w.WriteHeader(code) }
}

// callbackServer notes the names of its calls.
type callbackServer struct {
	callback.Sender
	mu    sync.Mutex
	calls []string
}

func newCallbackServer(t *testing.T, methods map[string]answer, unknown answer) *callbackServer {
	s := new(callbackServer)
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		method, args, _ := readCall(r)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.calls = append(s.calls, method)
		if run, isKnown := methods[method]; isKnown {
			run(w, method, args)
			return
		}
		unknown(w, method, args)
	})).URL
	s.Sender = linkTo(t, url, loopback)
	return s
}

// takeCalls returns the calls since it was last asked whose names have the part.
func (s *callbackServer) takeCalls(part string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	calls := slices.DeleteFunc(s.calls, func(name string) bool { return !strings.Contains(name, part) })
	s.calls = nil
	return strings.Join(calls, " ")
}

var unknownNames = map[string]answer{
	"a fixed text":        fault(1, "Unknown method"),
	"no text":             fault(0, ""),
	"the name":            fault(1, `method "NAME" is not supported`),
	"name and arguments":  fault(0, "no handler for NAME(ARGS)"),
	"a text with a count": fault(100, "invalid name in request SERIAL"),
	"not found":           status(http.StatusNotFound),
	"a server error":      status(http.StatusInternalServerError),
}

func TestBareNamesAreFoundHoweverTheOthersAreRefused(t *testing.T) {
	for how, unknown := range unknownNames {
		for _, method := range []string{"update", "updateOneway", "ping"} {
			s := newCallbackServer(t, map[string]answer{method: accept}, unknown)
			call := func() error { return s.Send(t.Context(), someUpdate, method == "updateOneway") }
			if method == "ping" {
				call = func() error { return s.Ping(t.Context()) }
			}
			err := call()
			if calls := s.takeCalls(method); err != nil || calls != "$default."+method+" "+method {
				t.Errorf("%s: the first %s gave %v after %q", how, method, err, calls)
			}
			err = call()
			if calls := s.takeCalls(""); err != nil || calls != method {
				t.Errorf("%s: the second %s gave %v after %q", how, method, err, calls)
			}
		}
	}
}

// The servers have both forms of each name, so that a second call would reach the application.
func TestAnApplicationsRefusalIsNotTakenForAnUnknownName(t *testing.T) {
	terse := fault(1, "Unknown method")
	quoting := fault(2, "Uncaught exception in method NAME")
	coded := fault(1, "errorCode=user.update.holdback in NAME")
	for how, c := range map[string]struct {
		update, ping, unknown answer
		want                  error
	}{
		"in the library's words": {terse, accept, terse, qos.ErrUpdate},
		"quoting the name":       {quoting, accept, quoting, qos.ErrUpdate},
		"without a ping":         {fault(1, "no thanks"), terse, terse, qos.ErrUpdate},
		"of the ping too":        {quoting, quoting, fault(1, "no NAME"), qos.ErrUpdate},
		"with an error code":     {coded, coded, coded, qos.ErrHoldback},
		"by a crash":             {status(500), accept, status(500), qos.ErrCommunication},
		"by being busy":          {status(503), status(503), status(503), qos.ErrCommunication},
	} {
		methods := map[string]answer{
			"update": c.update, "$default.update": c.update, "ping": c.ping, "$default.ping": c.ping,
		}
		s := newCallbackServer(t, methods, c.unknown)
		for range 2 {
			err := s.Send(t.Context(), someUpdate, false)
			if calls := s.takeCalls("update"); !errors.Is(err, c.want) || calls != "$default.update" {
				t.Errorf("%s: got %v after %q", how, err, calls)
			}
		}
	}
}

func TestARefusalUnderTheBareNameCounts(t *testing.T) {
	for how, unknown := range unknownNames {
		s := newCallbackServer(t, map[string]answer{"update": fault(7, "no thanks")}, unknown)
		err := s.Send(t.Context(), someUpdate, false)
		isRefusal := errors.Is(err, qos.ErrUpdate) && strings.Contains(err.Error(), "no thanks")
		if calls := s.takeCalls("update"); !isRefusal || calls != "$default.update update" {
			t.Errorf("%s: got %v after %q", how, err, calls)
		}
	}
}

func TestAServerThatIsNotReadyDecidesNoNames(t *testing.T) {
	methods := make(map[string]answer)
	s := newCallbackServer(t, methods, status(http.StatusNotFound))
	if err := s.Send(t.Context(), someUpdate, false); !errors.Is(err, qos.ErrCommunication) {
		t.Errorf("without methods: %v", err)
	}
	s.mu.Lock()
	methods["$default.update"] = accept
	s.mu.Unlock()
	if err := s.Send(t.Context(), someUpdate, false); err != nil {
		t.Errorf("with methods: %v", err)
	}
}
