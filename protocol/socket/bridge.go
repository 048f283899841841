package socket

import (
	"context"
	"errors"
	"math"
	"net"
	"sync"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	// ownID marks the logins of a bridge.
	ownID = "relay"
	// maxBridged bounds the open calls and the sessions that a bridge keeps track of.
	maxBridged = 1 << 16
)

// bridge relays the frames of a client that does not fail over by itself. It carries the client's
// sessions and open calls over to a new leader, so that the client notices no more than a pause.
type bridge struct {
	*Relay
	client net.Conn
	reader sockwire.Reader
	// running counts the goroutines that write to upstream.
	running sync.WaitGroup

	// sending is held to write to upstream, and while there is none.
	sending  sync.Mutex
	upstream net.Conn

	mu       sync.Mutex
	unserved unserved
	// logins has the ConnectReturnQos of each session by its secret.
	logins map[string]string
	// calledBack has the ids of the leader's open calls. Their answers must not reach its successor, so they become stale.
	calledBack, stale map[string]int
	// trusted is set once the leader has accepted a login or a secret, and connecting while it has not answered a login.
	trusted, connecting bool
	// mayHoldLock is set for a client who must learn in time that its node may be cut off.
	mayHoldLock bool
	// hasLostTrack is set once the client has had too many open calls.
	hasLostTrack bool
	// isHandedOver is set once the present leader has said so.
	isHandedOver bool
}

func newBridge(r *Relay, client net.Conn) *bridge {
	b := &bridge{
		Relay: r, client: client, unserved: newUnserved(),
		logins: make(map[string]string), calledBack: make(map[string]int), stale: make(map[string]int),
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
func take(counts map[string]int, key string) bool {
	n := counts[key]
	if n <= 1 {
		delete(counts, key)
	} else {
		counts[key]--
	}
	return n > 0
}

// run returns when the client is gone, or cannot be served any more.
func (b *bridge) run(ctx context.Context, first *sockwire.Frame) {
	upstream, err := b.Leader.DialSocket(ctx, b.client.RemoteAddr().String())
	if err != nil {
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer b.running.Wait()
	defer closeGently(b.client)
	b.reader.IdleTimeout = 0 // the leader times a stranger out
	b.sending.Lock()
	b.resume(upstream, nil)
	b.running.Go(func() {
		defer cancel()
		b.forward(first)
	})
	for goesOn := true; goesOn; {
		b.pass(ctx, upstream)
		upstream, goesOn = b.carryOver(ctx, upstream)
	}
}

// forward sends the client's frames on, until it is gone.
func (b *bridge) forward(f *sockwire.Frame) {
	b.reader.Share(b.Config.Intake)
	defer b.reader.Release()
	for {
		if b.forwardBuffered(f) != nil {
			return
		}
		var err error
		if f, err = b.reader.Next(); err != nil {
			return
		}
	}
}

// forwardBuffered sends a frame, and those that have come with it.
func (b *bridge) forwardBuffered(f *sockwire.Frame) (err error) {
	b.sending.Lock()
	defer b.sending.Unlock()
	var batch []byte
	for f != nil && err == nil {
		batch = b.appendOutgoing(batch, f)
		f, err = b.reader.Buffered()
	}
	_, _ = b.upstream.Write(batch) // whoever reads it sees a failure
	return err
}

// appendOutgoing appends what the present leader is to get for a frame.
func (b *bridge) appendOutgoing(dst []byte, f *sockwire.Frame) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch method := string(f.Method); {
	case f.Kind != sockwire.Request:
		if take(b.stale, string(f.ID)) {
			return dst
		}
		take(b.calledBack, string(f.ID))
		return b.unserved.pass(dst, f.Raw)
	case method == sockwire.Ack || method == sockwire.Label: // the bridge has its own
		return dst
	case b.unserved.callCount >= maxBridged:
		b.hasLostTrack = true
		return b.unserved.pass(dst, f.Raw)
	default:
		b.connecting = b.connecting || method == sockwire.Connect
		b.mayHoldLock = b.mayHoldLock || method == "lock.acquire"
		return b.unserved.send(dst, f)
	}
}

// pass hands whole frames of the leader to the client, until either side is gone.
func (b *bridge) pass(ctx context.Context, upstream net.Conn) {
	hangUp := func() { _ = upstream.Close() } // at worst it is closed already
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	reader := sockwire.Reader{MaxBytes: math.MaxInt32}
	reader.Init(upstream)
	for goesOn := true; goesOn; {
		f, err := reader.Next()
		var batch []byte
		for f != nil && err == nil && goesOn {
			if b.isForClient(f) {
				batch = append(batch, f.Raw...)
			} else {
				goesOn = b.takeOwn(f)
			}
			f, err = reader.Buffered()
		}
		if b.tell(batch) != nil || err != nil {
			return
		}
	}
}

func (b *bridge) tell(frames []byte) error {
	_, err := patientWriter{b.client, b.Config.NetworkTimeout}.Write(frames)
	return err
}

// isForClient also notes a frame that is.
func (b *bridge) isForClient(f *sockwire.Frame) bool {
	method := string(f.Method)
	if string(f.ID) == ownID || method == sockwire.Ack || method == sockwire.Closed {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if f.Kind != sockwire.Request {
		b.noteAnswer(f)
	} else if method != sockwire.UpdateOneway {
		b.calledBack[string(f.ID)]++
	}
	return true
}

// noteAnswer needs b.mu.
func (b *bridge) noteAnswer(f *sockwire.Frame) {
	method := string(f.Method)
	b.connecting = b.connecting && method != sockwire.Connect
	b.unserved.answered(f)
	if f.Kind != sockwire.Answer || method == sockwire.Ping {
		return
	}
	b.trusted = true
	switch {
	case method == sockwire.Disconnect:
		delete(b.logins, string(f.Session))
	case method == sockwire.Connect && len(b.logins) < maxBridged:
		b.logins[string(f.Session)] = withoutUser(firstQoS(f))
	}
}

// withoutUser makes the answer to a login fit to be sent as the next one. With its
// user in it, a dead secret would become that user's attempt with an empty password.
func withoutUser(answer string) string {
	granted, err := qos.NewLenientReader().Connected(answer)
	if err != nil {
		return answer // which no leader can read either
	}
	granted.Credentials = nil
	return granted.XML()
}

// takeOwn takes a frame that is for the bridge, and reports whether the connection to this leader still has a purpose.
func (b *bridge) takeOwn(f *sockwire.Frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch string(f.Method) {
	case sockwire.Ack:
		b.unserved.acknowledged(f.Position())
		return true
	case sockwire.Closed:
		b.isHandedOver = errors.Is(f.Err(), qos.ErrHandOver)
		return false
	}
	_, isKnown := b.logins[string(f.Session)] // else the secret was dead, and the login has made an anonymous session
	if f.Kind == sockwire.Exception {
		delete(b.logins, string(f.Session))
	}
	return isKnown && len(b.logins) > 0
}
