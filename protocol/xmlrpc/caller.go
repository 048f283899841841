package xmlrpc

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"regexp"
	"sync"
	"time"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// caller is the [callback.Sender] of a client with an XML-RPC server of its own.
type caller struct {
	dialer         *Dialer
	origin         netip.Addr
	url, sessionID string
	timeout        time.Duration
	asString       bool
	names          naming

	// acquire gets the transport at the first call. The sender of a refused login is never closed,
	// so it must hold nothing.
	acquire   sync.Once
	transport *http.Transport
}

func updateMethod(oneway bool) string {
	if oneway {
		return "updateOneway"
	}
	return "update"
}

func (*caller) Ready(context.Context) error { return nil }

// Send delivers one update, since the link goes one by one. A fault is the client's rejection of it.
func (c *caller) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	args := append([]any{c.sessionID}, unitOf(&updates[0], c.asString)...)
	_, err := c.call(ctx, updateMethod(oneway), args...)
	fault, isFault := errors.AsType[*rpcwire.Fault](err)
	if !isFault {
		return err
	}
	if oneway {
		return nil
	}
	return qos.ParseException(fault.Text, qos.ErrUpdate)
}

// scriptAnswer matches the <ping> that a client in script mode puts around its answer.
var scriptAnswer = regexp.MustCompile(`(?s)^\s*<ping\b[^>]*>(.*)</ping>\s*$`)

func (c *caller) Ping(ctx context.Context) error {
	result, err := c.call(ctx, pingMethod, "")
	if err != nil {
		return err
	}
	answer, _ := result.(string)
	return c.dialer.Reader.PingError(scriptAnswer.ReplaceAllString(answer, "$1"))
}

// call returns a result, a [*rpcwire.Fault], or a failure of the transport.
func (c *caller) call(ctx context.Context, method string, args ...any) (any, error) {
	c.acquire.Do(func() { c.transport = c.dialer.acquire(c.origin) })
	if c.transport == nil {
		return nil, qos.ErrCallbackUnavailable.Errorf("the callback is closed")
	}
	result, err := c.names.call(ctx, method, args...)
	_, isFault := errors.AsType[*rpcwire.Fault](err)
	if err != nil && !isFault {
		return nil, qos.ErrCallbackUnavailable.Errorf("calling %s: %v", method, err)
	}
	return result, err
}

// post calls a method by its full name.
func (c *caller) post(ctx context.Context, name string, args ...any) (any, error) {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	server := rpcwire.Endpoint{Transport: c.transport, URL: c.url, MaxBytes: maxAnswerBytes, Repeatable: true}
	return server.Call(ctx, name, args...)
}

func (c *caller) Close() {
	c.acquire.Do(func() {}) // so that no later call acquires
	if c.transport != nil {
		c.dialer.release(c.origin)
	}
}
