package socket

import (
	"context"
	"math"
	"net"
	"sync"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

var errLeaderLost = qos.ErrNoConnection.Errorf("the cluster's leader has changed; the call may have taken effect")

const (
	// ownID marks the logins of a bridge.
	ownID = "relay"
	// maxBridged bounds the open calls and the sessions that a bridge keeps track of.
	maxBridged = 1 << 16
)

// bridge relays the frames of a client without recovery, and carries its sessions
// over to a new leader, so that the loss of another node does not disconnect it.
type bridge struct {
	*Relay
	client net.Conn
	reader sockwire.Reader

	// sending is held to write to upstream, and while there is none.
	sending  sync.Mutex
	upstream net.Conn

	mu sync.Mutex
	// logins has the ConnectReturnQos of each session by its secret, and asked the client's open calls.
	logins map[string]string
	asked  map[call]int
	// calledBack has the ids of the leader's open calls. Their answers must not reach its successor, so they become stale.
	calledBack, stale map[string]int
	// trusted is set once the leader has accepted a login or a secret, and connecting while it has not answered a login.
	trusted, connecting bool
	// mustDrop is set for a client who may hold a lock, and must learn at once that its node may be cut off.
	mustDrop bool
}

type call struct{ id, method string }

func callOf(f *sockwire.Frame) call { return call{id: string(f.ID), method: string(f.Method)} }

func newBridge(r *Relay, client net.Conn) *bridge {
	b := &bridge{
		Relay: r, client: client,
		logins: make(map[string]string), asked: make(map[call]int), calledBack: make(map[string]int), stale: make(map[string]int),
	}
	b.reader = sockwire.Reader{
		MaxBytes: r.Config.MaxMessageBytes, Timeout: r.Config.NetworkTimeout, IdleTimeout: r.Config.NetworkTimeout,
		Vouch: func([]byte) bool {
			b.mu.Lock()
			defer b.mu.Unlock()
			return b.trusted || b.connecting
		},
	}
	b.reader.Init(client)
	return b
}

// take lowers a count, and reports whether there was any.
func take[K comparable](counts map[K]int, key K) bool {
	n := counts[key]
	if counts[key]--; n <= 1 {
		delete(counts, key)
	}
	return n > 0
}

func (b *bridge) run(ctx context.Context, first *sockwire.Frame, upstream net.Conn, lost <-chan struct{}) {
	ctx, cancel := context.WithCancel(ctx)
	var reading sync.WaitGroup
	b.upstream, b.reader.IdleTimeout = upstream, 0 // the leader times a stranger out
	reading.Go(func() {
		defer cancel()
		b.forward(first)
	})
	for upstream != nil {
		b.pass(ctx, upstream)
		select {
		case <-lost:
			upstream, lost = b.carryOver(ctx)
		default:
			upstream = nil
		}
	}
	closeGently(b.client)
	reading.Wait()
}

// forward sends the client's frames on, until it is gone.
func (b *bridge) forward(f *sockwire.Frame) {
	b.reader.Share(b.Config.Intake)
	defer b.reader.Release()
	for err := error(nil); err == nil; f, err = b.reader.Next() {
		b.sending.Lock()
		var batch []byte
		for ; f != nil && err == nil; f, err = b.reader.Buffered() {
			if b.noteOutgoing(f) {
				batch = append(batch, f.Raw...)
			}
		}
		_, _ = b.upstream.Write(batch) // whoever reads it sees a failure
		if b.sending.Unlock(); err != nil {
			return
		}
	}
}

// noteOutgoing reports whether the frame is for the present leader.
func (b *bridge) noteOutgoing(f *sockwire.Frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch method := string(f.Method); {
	case f.Kind != sockwire.Request:
		if take(b.stale, string(f.ID)) {
			return false
		}
		take(b.calledBack, string(f.ID))
	case len(b.asked) >= maxBridged:
		b.mustDrop = true
	case method != sockwire.PublishOneway && method != sockwire.Ack:
		b.asked[callOf(f)]++
		b.connecting = b.connecting || method == sockwire.Connect
		b.mustDrop = b.mustDrop || method == "lock.acquire"
	}
	return true
}

// pass hands whole frames of the leader to the client, until either side is gone.
func (b *bridge) pass(ctx context.Context, upstream net.Conn) {
	hangUp := func() { _ = upstream.Close() } // at worst it is closed already
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	reader := sockwire.Reader{MaxBytes: math.MaxInt32}
	reader.Init(upstream)
	for f, err := reader.Next(); err == nil; f, err = reader.Next() {
		var batch []byte
		for ; f != nil && err == nil; f, err = reader.Buffered() {
			if string(f.ID) != ownID {
				b.noteIncoming(f)
				batch = append(batch, f.Raw...)
			} else if !b.noteCarried(f) {
				return
			}
		}
		if b.tell(batch) != nil {
			return
		}
	}
}

func (b *bridge) tell(frames []byte) error {
	_, err := patientWriter{b.client, b.Config.NetworkTimeout}.Write(frames)
	return err
}

func (b *bridge) noteIncoming(f *sockwire.Frame) {
	b.mu.Lock()
	defer b.mu.Unlock()
	method := string(f.Method)
	if f.Kind == sockwire.Request {
		if method != sockwire.UpdateOneway {
			b.calledBack[string(f.ID)]++
		}
		return
	}
	b.connecting = b.connecting && method != sockwire.Connect
	if take(b.asked, callOf(f)); f.Kind != sockwire.Answer || method == sockwire.Ping {
		return
	}
	switch b.trusted = true; {
	case method == sockwire.Disconnect:
		delete(b.logins, string(f.Session))
	case method == sockwire.Connect && len(b.logins) < maxBridged:
		b.logins[string(f.Session)] = firstQoS(f)
	}
}

// noteCarried takes the answer to a login of the bridge, and reports whether the connection still has a purpose.
func (b *bridge) noteCarried(f *sockwire.Frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, isKnown := b.logins[string(f.Session)] // else the secret was dead, and the login has made an anonymous session
	if f.Kind == sockwire.Exception {
		delete(b.logins, string(f.Session))
	}
	return isKnown && len(b.logins) > 0
}

// carryOver fails the open calls, and logs the sessions in at the next leader. It returns nil if it cannot.
func (b *bridge) carryOver(ctx context.Context) (upstream net.Conn, lost <-chan struct{}) {
	b.sending.Lock()
	defer b.sending.Unlock()
	var failures, logins []byte
	b.mu.Lock()
	for c, n := range b.asked {
		for range n {
			failures = codec{b.Node}.appendFailure(failures, &sockwire.Frame{ID: []byte(c.id), Method: []byte(c.method)}, errLeaderLost)
		}
	}
	for id, n := range b.calledBack {
		b.stale[id] += n
	}
	for secret, answer := range b.logins {
		start := len(logins)
		logins = sockwire.End(textUnit(answer)(sockwire.Start(logins, sockwire.Request, ownID, sockwire.Connect, secret)), start)
	}
	clear(b.asked)
	clear(b.calledBack)
	mustDrop := b.mustDrop
	b.mu.Unlock()
	if b.tell(failures) != nil || mustDrop {
		return nil, nil
	}
	upstream, lost, err := b.Leader.DialSocket(ctx, b.client.RemoteAddr().String())
	if err != nil {
		return nil, nil
	}
	b.upstream = upstream
	_ = upstream.SetWriteDeadline(time.Now().Add(b.Config.NetworkTimeout)) // whoever reads it sees a failure
	_, _ = upstream.Write(logins)
	_ = upstream.SetWriteDeadline(time.Time{})
	return upstream, lost
}
