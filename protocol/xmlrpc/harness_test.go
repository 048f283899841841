package xmlrpc_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

const maxRequestBytes = 1 << 20

// server is a broker behind a real HTTP listener.
type server struct {
	testing.TB
	rpcwire.Endpoint
}

func newHandler(t testing.TB) *xmlrpc.Handler {
	config := broker.DefaultConfig()
	config.StoreFile = filepath.Join(t.TempDir(), "test.db")
	config.Logger = slog.New(slog.DiscardHandler)
	config.Dialers = map[string]broker.Dialer{qos.CallbackXMLRPC: (&xmlrpc.Dialer{Reader: config.Reader}).Link}
	b, err := broker.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Close() })
	return &xmlrpc.Handler{Broker: b, MaxRequestBytes: maxRequestBytes, WriteTimeout: time.Minute}
}

func serve(t testing.TB, handler http.Handler) server {
	s := httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return server{t, rpcwire.Endpoint{Transport: s.Client().Transport, URL: s.URL, MaxBytes: 1 << 30}}
}

func start(t testing.TB) server { return serve(t, newHandler(t)) }

func (s server) call(method string, args ...any) any {
	s.Helper()
	result, err := s.Call(context.Background(), method, args...)
	if err != nil {
		s.Fatalf("%s: %v", method, err)
	}
	return result
}

func (s server) fails(code qos.Code, method string, args ...any) {
	s.Helper()
	_, err := s.Call(context.Background(), method, args...)
	s.isFault(err, code)
}

func (s server) isFault(err error, code qos.Code) {
	s.Helper()
	want := int64(99)
	if code.Within(qos.ErrUser) && code != qos.ErrAccessDenied {
		want = 400
	}
	fault, _ := errors.AsType[*rpcwire.Fault](err)
	prefix := "XmlBlasterException errorCode=[" + string(code) + "]"
	if fault == nil || fault.Code != want || !strings.HasPrefix(fault.Text, prefix) {
		s.Errorf("got %v, want fault %d with %s", err, want, code)
	}
}

func connectQoS(user, more string) string {
	return "<qos><securityService><user>" + user + "</user><passwd>x</passwd></securityService>" + more + "</qos>"
}

// secretIn uses the greedy pattern of the PHP client.
func secretIn(answer any) string {
	return regexp.MustCompile(`sessionId='(.*)'/>`).FindStringSubmatch(answer.(string))[1]
}

func (s server) login(user, more string) string {
	return secretIn(s.call("authenticate.connect", connectQoS(user, more)))
}

func key(oid string) string { return qos.Key{OID: oid}.XML() }

func (s server) publish(secret, oid string, content any) {
	s.call("xmlBlaster.publish", secret, key(oid), content, "")
}

// contentOf returns the content of the first unit in a list.
func contentOf(units any) any { return units.([]any)[0].([]any)[1] }

func (s server) get(secret, oid string) any {
	return contentOf(s.call("xmlBlaster.get", secret, key(oid), "", "true"))
}

// await polls until a condition holds.
func (s server) await(what string, holds func() bool) {
	s.Helper()
	for tick, deadline := time.Tick(5*time.Millisecond), time.Now().Add(20*time.Second); !holds(); <-tick {
		if time.Now().After(deadline) {
			s.Fatalf("still waiting for %s", what)
		}
	}
}

func readCall(r *http.Request) (string, []any, error) {
	doc, err := rpcwire.ReadBody(new(bytes.Buffer), r.Header, r.Body, maxRequestBytes)
	if err != nil {
		return "", nil, err
	}
	return rpcwire.ParseCall(doc)
}
