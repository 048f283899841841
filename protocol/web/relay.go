package web

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

// Leader is the way from a node of a cluster to the one that runs the broker.
type Leader interface {
	// Web returns this node's handler if it leads, nil if another does, and an error if none
	// does. If it is patient, it waits a while for one.
	Web(ctx context.Context, patient bool) (*Handler, error)
	DialWeb(ctx context.Context) (net.Conn, error)
	// Ready returns why the node is not ready, or nil.
	Ready() error
}

// peerHeader names the client of a relayed request. Only the relay sets it.
const peerHeader = "Xbroker-Peer"

const (
	idleRelays    = 256
	idleRelayTime = time.Minute
)

// Relay serves the HTTP port of a node of a cluster. It answers for its health
// itself, and leaves all else to the leader.
type Relay struct {
	leader Leader
	config Config
	proxy  httputil.ReverseProxy
}

// NewRelay returns the relay of a node.
func NewRelay(leader Leader, config Config, node string, log *slog.Logger) *Relay {
	relay := &Relay{leader: leader, config: config}
	relay.proxy = httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", "leader"
			r.Out.Header.Set(peerHeader, broker.RelayedPeer(r.In.RemoteAddr, node))
			if isSecure(r.In) {
				r.Out.Header.Set("X-Forwarded-Proto", "https")
			}
		},
		Transport: &http.Transport{
			DialContext:         func(ctx context.Context, _, _ string) (net.Conn, error) { return leader.DialWeb(ctx) },
			MaxIdleConnsPerHost: idleRelays, IdleConnTimeout: idleRelayTime, DisableCompression: true, ExpectContinueTimeout: time.Second,
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, _ error) {
			relay.refuse(w, r, qos.ErrNoConnection.Errorf("the way to the cluster's leader has broken; the call may have taken effect"))
		},
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug), BufferPool: new(copyBuffers),
	}
	return relay
}

func (relay *Relay) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	local, err := relay.leader.Web(r.Context(), relay.config.isCall(r)) // an XML-RPC client may know no other node
	isGet := r.Method != http.MethodPost
	if isGet && r.URL.Path == readyPath {
		if err := relay.leader.Ready(); err != nil {
			refuse(w, qos.AsError(err, qos.ErrServerDeny))
			return
		}
	}
	switch {
	case local != nil:
		local.ServeHTTP(w, r)
	case isGet && (r.URL.Path == healthPath || r.URL.Path == readyPath && err == nil):
		fmt.Fprintln(w, "ok")
	case err != nil:
		relay.refuse(w, r, err)
	default:
		relay.proxy.ServeHTTP(w, r)
	}
}

func (relay *Relay) refuse(w http.ResponseWriter, r *http.Request, cause error) {
	if relay.config.isCall(r) {
		xmlrpc.Refuse(w, cause)
	} else {
		refuse(w, cause)
	}
}

// Relayed returns the handler for the requests that come from other nodes, and from nowhere else.
func (h *Handler) Relayed() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = r.Header.Get(peerHeader)
		h.ServeHTTP(w, r)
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
