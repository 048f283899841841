package web

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// Leader is the way from a node of a cluster to the one that runs the broker.
type Leader interface {
	// Web returns the present way. If it is patient, it waits a while for one.
	Web(ctx context.Context, patient bool) (Way, error)
	DialWeb(ctx context.Context) (net.Conn, error)
	// Ready returns why the node is not ready, or nil.
	Ready() error
}

// Way leads to one leader.
type Way struct {
	// Local is this node's handler if it leads.
	Local *Handler
	// Former may come with an error. It is this node's handler while it tells its clients of a hand-over.
	Former *Handler
	// Lost is closed when that leader is.
	Lost <-chan struct{}
	// CanRepeat is set unless the leader is of a version that cannot tell a repeated call.
	CanRepeat bool
	// IsBrief is set if this node is stopping, and keeps the way only for the calls that are open.
	IsBrief bool
}

const (
	// repeatTime bounds the sendings of one request. It is shorter than a leader remembers a call.
	repeatTime = time.Minute
	// repeatPause is the most that a request waits for the loss of a leader that has not answered.
	repeatPause = 50 * time.Millisecond
	// maxKeptBytes bounds the copies of large requests, unless the memory budget leaves less.
	maxKeptBytes = 32 << 20
)

// Relay serves the HTTP port of a node of a cluster. It answers for its health itself, and
// leaves all else to the leader. A request that one leader has not answered goes to the next.
type Relay struct {
	leader   Leader
	config   Config
	entrance *entrance
	proxy    *httputil.ReverseProxy
	// room is what is left for the copies of large requests.
	room atomic.Int64
}

// NewRelay returns the relay of a node.
func NewRelay(leader Leader, config Config, node string, log *slog.Logger) *Relay {
	relay := &Relay{
		leader: leader, config: config, entrance: newEntrance(config.Proxies, log), proxy: newProxy(leader, node, log),
	}
	intakeBytes := cmp.Or(config.Channel.Intake.Limit(), maxKeptBytes)
	relay.room.Store(min(intakeBytes, maxKeptBytes))
	return relay
}

func (relay *Relay) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	relay.entrance.resolve(r)
	isProbe := r.Method != http.MethodPost && isProbePath(r.URL.Path)
	if isProbe {
		relay.answerProbe(w, r)
		return
	}
	if err := relay.pass(w, r); err != nil {
		relay.config.refuse(w, r, err)
	}
}

func (relay *Relay) answerProbe(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == readyPath {
		if err := relay.leader.Ready(); err != nil {
			refuse(w, qos.AsError(err, qos.ErrServerDeny))
			return
		}
	}
	way, _ := relay.leader.Web(r.Context(), false) // a node without a leader is still alive
	if way.Local == nil || way.Local.serve(w, r) != nil {
		fmt.Fprintln(w, "ok")
	}
}

var errWayBroken = qos.ErrNoConnection.Errorf("the way to the cluster's leader has broken; the call may have taken effect")

var errNodeStopping = qos.ErrServerDeny.Errorf("the node is stopping")

// pass returns an error unless a leader has answered.
func (relay *Relay) pass(w http.ResponseWriter, r *http.Request) error {
	// Only the leader that has opened a polling connection can serve it, and a scraper wants the truth at once.
	waits := !relay.config.isPoll(r) && r.URL.Path != metricsPath
	if relay.config.isCall(r) && r.Header.Get(rpcwire.CallHeader) == "" {
		r.Header.Set(rpcwire.CallHeader, rand.Text())
	}
	body := &replayable{body: r.Body, room: &relay.room}
	defer body.release()
	// doubt is set once a sending may have taken effect.
	var doubt error
	var deadline time.Time
	for {
		way, err := relay.leader.Web(r.Context(), false)
		if err != nil && waits {
			// Only at the body's end does net/http notice a client that has gone. Its call must not follow its repeat.
			body.readAhead()
			way, err = relay.leader.Web(r.Context(), true)
		}
		if way.Former != nil && relay.config.isPoll(r) {
			return way.Former.serve(w, r)
		}
		if err := cmp.Or(err, r.Context().Err()); err != nil {
			return cmp.Or(doubt, err)
		}
		if way.IsBrief && r.Header.Get("Upgrade") != "" { // its client would lose the connection again at once
			return errNodeStopping
		}
		if doubt != nil && !way.CanRepeat {
			return doubt
		}
		mayHaveArrived, err := relay.send(w, r, body, way)
		if err == nil {
			return nil
		}
		if mayHaveArrived {
			doubt = err
			r.Header.Set(rpcwire.RepeatHeader, "1")
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(repeatTime)
		}
		canRepeat := body.isWhole() && (way.CanRepeat || !mayHaveArrived)
		if !waits || !canRepeat || time.Now().After(deadline) {
			return err
		}
		clear(w.Header())
		select {
		case <-way.Lost:
		case <-time.After(repeatPause):
		}
	}
}

// send has one leader answer a request. After an error nothing has been written.
func (relay *Relay) send(w http.ResponseWriter, r *http.Request, body *replayable, way Way) (mayHaveArrived bool, err error) {
	var outcome sending
	r = r.WithContext(context.WithValue(r.Context(), sendingKey{}, &outcome))
	r.Body = body.open()
	if way.Local != nil {
		return true, way.Local.serve(w, r)
	}
	relay.proxy.ServeHTTP(w, r)
	if outcome.isAnswered {
		return true, nil
	}
	return !errors.Is(outcome.failure, errNotDialled), errWayBroken
}
