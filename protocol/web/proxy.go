package web

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

const (
	// peerHeader names the client of a relayed request. Only the relay sets it.
	peerHeader = "Xbroker-Peer"
	// leavingHeader marks the refusal of a leader that leaves a request to the next.
	leavingHeader = "Xbroker-Leaving"
)

const (
	idleRelays    = 256
	idleRelayTime = time.Minute
	// maxHeldBytes is how much of an answer a relay waits for, before it passes any of it on.
	maxHeldBytes = 1 << 20
)

var errNotDialled = errors.New("no connection to the leader can be opened")

// sending is in the context of a request that the proxy gets, and learns why that has had no answer.
type sending struct {
	failure error
	// isAnswered is set once the answer is on its way to the client, whatever becomes of it.
	isAnswered bool
}

type sendingKey struct{}

func sendingOf(r *http.Request) *sending { return r.Context().Value(sendingKey{}).(*sending) }

// newProxy returns what sends a node's requests to the leader. It writes nothing if it fails.
func newProxy(leader Leader, node string, log *slog.Logger) *httputil.ReverseProxy {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := leader.DialWeb(ctx)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errNotDialled, err)
		}
		return conn, nil
	}
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", "leader"
			r.Out.Header.Set(peerHeader, broker.RelayedPeer(r.In.RemoteAddr, node))
			if isSecure(r.In) {
				r.Out.Header.Set(forwarded.ProtoHeader, "https")
			}
			r.Out.Header[forwarded.HostHeader] = r.In.Header[forwarded.HostHeader]
		},
		Transport: &http.Transport{
			DialContext: dial, MaxIdleConnsPerHost: idleRelays, IdleConnTimeout: idleRelayTime,
			DisableCompression: true, ExpectContinueTimeout: time.Second,
		},
		ModifyResponse: func(answer *http.Response) error {
			err := holdAnswer(answer)
			sendingOf(answer.Request).isAnswered = err == nil
			return err
		},
		ErrorHandler: func(_ http.ResponseWriter, r *http.Request, err error) { sendingOf(r).failure = err },
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelDebug), BufferPool: new(copyBuffers),
	}
}

// holdAnswer reads an answer of a usual size whole, so that the request can still go elsewhere if that fails.
func holdAnswer(answer *http.Response) error {
	if answer.Header.Get(leavingHeader) != "" {
		return errLeaving
	}
	if answer.ContentLength <= 0 || answer.ContentLength > maxHeldBytes {
		return nil
	}
	held := make([]byte, answer.ContentLength)
	if _, err := io.ReadFull(answer.Body, held); err != nil {
		return err
	}
	_ = answer.Body.Close() // it has been read
	answer.Body = io.NopCloser(bytes.NewReader(held))
	return nil
}

// Relayed returns the handler for the requests that come from other nodes, and from nowhere else.
// The node at which a request has come in has resolved it.
func (h *Handler) Relayed() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = r.Header.Get(peerHeader)
		if err := h.serve(w, r); err != nil {
			w.Header().Set(leavingHeader, "1")
			h.config.refuse(w, r, err)
		}
	})
}

type copyBuffers struct{ pool sync.Pool }

type copyBuffer = [32 << 10]byte

func (b *copyBuffers) Get() []byte {
	if buffer, isThere := b.pool.Get().(*copyBuffer); isThere {
		return buffer[:]
	}
	return new(copyBuffer)[:]
}

func (b *copyBuffers) Put(buffer []byte) { b.pool.Put((*copyBuffer)(buffer)) }
