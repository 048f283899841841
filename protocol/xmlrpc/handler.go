// Package xmlrpc serves a broker over XML-RPC, and calls the callback servers
// of its clients.
package xmlrpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"runtime/debug"
	"strconv"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// Handler takes each request for an XML-RPC call.
type Handler struct {
	Broker *broker.Broker
	// MaxRequestBytes bounds a request, after inflating too.
	MaxRequestBytes int64
	// WriteTimeout bounds the time that a client may take to read an answer.
	WriteTimeout time.Duration
	// Intake, if set, bounds the large requests that are being read or served.
	Intake *stream.Intake
}

// request is one HTTP request, which may hold several calls.
type request struct {
	*Handler
	ctx        context.Context
	remoteAddr string
	// label names the request, and named counts the parts of it that have got a name.
	label broker.Call
	named int64
}

// nextCall names the next call or message of the request.
func (r *request) nextCall() broker.Call {
	call := r.label.Part(r.named)
	r.named++
	return call
}

// labelOf takes each request for one that may be late, since no connection orders them.
func labelOf(header http.Header) broker.Call {
	isRepeat := header.Get(rpcwire.RepeatHeader) != ""
	return broker.Call{ID: header.Get(rpcwire.CallHeader), IsRepeat: isRepeat, MayBeLate: true}
}

const (
	// maxPooledBytes keeps the buffer of a rare large request from staying around.
	maxPooledBytes = 256 << 10
	// usualBytes is room for the answer to a login, which is longer than its request.
	usualBytes = 4 << 10
	// An answer of smallAnswerBytes fits the socket's buffer, and net/http gives it
	// its type and length more cheaply than a handler can.
	smallAnswerBytes = 1 << 10
)

var (
	buffers     = sync.Pool{New: func() any { return bytes.NewBuffer(make([]byte, 0, usualBytes)) }}
	contentType = []string{"text/xml; charset=utf-8"}
)

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h.Serve(w, r); err != nil {
		Refuse(w, err)
	}
}

// Serve answers a request, unless its error may only mean that the cluster's leader is going. It returns that error.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request) error {
	buffer := buffers.Get().(*bytes.Buffer)
	ctx, body := r.Context(), io.Reader(r.Body)
	isSmall := 0 <= r.ContentLength && r.ContentLength <= stream.StrangerBytes
	if !isSmall {
		claim := &stream.Claim{Intake: h.Intake}
		defer claim.Release()
		body = claim.Reader(body)
		ctx = broker.WithWaitNotice(ctx, claim.Release) // a call that waits for others must not hold them up
	}
	method, args, err := h.read(buffer, r, body)
	var result any
	if err == nil {
		served := &request{Handler: h, ctx: ctx, remoteAddr: r.RemoteAddr, label: labelOf(r.Header)}
		result, err = served.call(method, args)
	}
	if h.Broker.Withholds(err) {
		return err
	}

	buffer.Reset()
	answer := buffer.AvailableBuffer()
	if err == nil {
		answer = rpcwire.AppendResponse(answer, result)
	} else {
		answer = rpcwire.AppendFault(answer, faultOf(err, method))
	}
	if len(answer) > smallAnswerBytes {
		header := w.Header()
		header["Content-Type"], header["Content-Length"] = contentType, []string{strconv.Itoa(len(answer))}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(h.WriteTimeout)) // as below
	}
	_, _ = w.Write(answer) // fails only if the client has gone
	if buffer.Cap() <= maxPooledBytes {
		buffers.Put(buffer)
	}
	return nil
}

// discardFactor bounds how much of an oversized request is read and dropped.
// Most clients look for the fault only once they have sent everything.
const discardFactor = 8

func (h *Handler) read(buffer *bytes.Buffer, r *http.Request, body io.Reader) (method string, args []any, err error) {
	doc, err := "", rpcwire.ErrTooLarge
	declaredTooLarge := r.ContentLength > h.MaxRequestBytes
	if !declaredTooLarge {
		doc, err = rpcwire.ReadBody(buffer, r.Header, body, h.MaxRequestBytes)
	}
	if errors.Is(err, rpcwire.ErrTooLarge) {
		if most := discardFactor * h.MaxRequestBytes; r.ContentLength <= most && (!declaredTooLarge || r.Header.Get("Expect") == "") {
			_, _ = io.CopyN(io.Discard, r.Body, most) // the fault is the same however this ends
		}
		return "", nil, qos.ErrIllegalArgument.Errorf("the request has more than %d bytes (limits.requestBytes)", h.MaxRequestBytes)
	}
	if err == nil {
		method, args, err = rpcwire.ParseCall(doc)
	}
	if err != nil {
		return "", nil, qos.ErrIllegalArgument.Errorf("the request is not an XML-RPC call: %v", err)
	}
	return method, args, nil
}

func (r *request) call(name string, args []any) (result any, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.Broker.Logger().Error("a call has panicked", "method", name, "cause", cause, "stack", string(debug.Stack()))
			err = qos.ErrInternal.Errorf("the broker has failed; its log has the cause")
		}
	}()
	m, err := findMethod(name, args)
	if err != nil {
		return nil, err
	}
	return m.run(r, args)
}

// The Java client throws a 4xx fault to its application, and reconnects on any
// other. PHP takes 0 for success.
const (
	misuseFault = 400
	otherFault  = 99
)

func faultOf(err error, method string) *rpcwire.Fault {
	e := qos.AsError(err, qos.ErrInternal)
	fault := &rpcwire.Fault{Code: otherFault, Text: e.Exception(method)}
	if e.Code.Within(qos.ErrUser) && !e.Code.Within(qos.ErrAuthentication) {
		fault.Code = misuseFault
	}
	return fault
}

// Refuse answers a call with a fault, without reading it.
func Refuse(w http.ResponseWriter, cause error) {
	w.Header()["Content-Type"] = contentType
	_, _ = w.Write(rpcwire.AppendFault(nil, faultOf(cause, ""))) // fails only if the client has gone
}
