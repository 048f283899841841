package socket

import (
	"context"
	"errors"
	"math"
	"net"
	"sync"

	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	// ownID marks the logins of a relay.
	ownID = "relay"
	// maxTracked bounds the open calls and the sessions that a relay keeps track of.
	maxTracked = 1 << 16
)

// frameRelay relays the frames of a client that does not fail over by itself. It takes the client's
// sessions and open calls to each new leader, so that the client notices no more than a pause.
type frameRelay struct {
	env    protocol.RelayEnv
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
	// openCallbacks counts the leader's open calls by id.
	// Their answers must not reach its successor, so they become staleCallbacks.
	openCallbacks, staleCallbacks map[string]int
	// isTrusted is set once the leader has accepted a login or a secret.
	isTrusted bool
	// isConnecting is set while the leader has not answered a login.
	isConnecting bool
	// mayHoldLock is set for a client who must learn in time that its node may be cut off.
	mayHoldLock bool
	// hasLostTrack is set once the client has had too many open calls.
	hasLostTrack bool
	// isHandedOver is set once the present leader has said so.
	isHandedOver bool
}

func newFrameRelay(env protocol.RelayEnv, client net.Conn) *frameRelay {
	r := &frameRelay{
		env:            env,
		client:         client,
		unserved:       newUnserved(),
		logins:         make(map[string]string),
		openCallbacks:  make(map[string]int),
		staleCallbacks: make(map[string]int),
	}
	r.reader = sockwire.Reader{
		MaxBytes:    env.Channel.MaxMessageBytes,
		Timeout:     env.Channel.NetworkTimeout,
		IdleTimeout: env.Channel.NetworkTimeout,
		Vouch:       r.maySendLargeFrames,
	}
	r.reader.Init(client)
	return r
}

func (r *frameRelay) maySendLargeFrames([]byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.isTrusted || r.isConnecting
}

// decrement lowers a count, and reports whether there was any.
func decrement(counts map[string]int, key string) bool {
	n := counts[key]
	if n <= 1 {
		delete(counts, key)
	} else {
		counts[key]--
	}
	return n > 0
}

// run relays from the first frame on. It returns when the client is gone, or cannot be served any more.
func (r *frameRelay) run(ctx context.Context, first *sockwire.Frame) {
	upstream, err := r.env.Cluster.DialFor(ctx, r.client.RemoteAddr())
	if err != nil {
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer r.running.Wait()
	defer protocol.CloseGently(r.client)
	r.reader.IdleTimeout = 0 // the leader times a stranger out
	r.sending.Lock()
	r.resume(upstream, nil)
	r.running.Go(func() {
		defer cancel()
		r.forward(first)
	})
	for {
		r.passBack(ctx, upstream)
		next, goesOn := r.failOver(ctx, upstream)
		if !goesOn {
			return
		}
		upstream = next
	}
}

// forward sends the client's frames on, until it is gone.
func (r *frameRelay) forward(f *sockwire.Frame) {
	r.reader.Share(r.env.Channel.RequestBudget)
	defer r.reader.Release()
	for {
		if err := r.forwardBuffered(f); err != nil {
			return
		}
		next, err := r.reader.Next()
		if err != nil {
			return
		}
		f = next
	}
}

// forwardBuffered sends a frame, and those that have come with it.
func (r *frameRelay) forwardBuffered(f *sockwire.Frame) (err error) {
	r.sending.Lock()
	defer r.sending.Unlock()
	var batch []byte
	for f != nil && err == nil {
		batch = r.appendOutgoing(batch, f)
		f, err = r.reader.Buffered()
	}
	_, _ = r.upstream.Write(batch) // whoever reads it sees a failure
	return err
}

// appendOutgoing appends what the present leader is to get for a frame.
func (r *frameRelay) appendOutgoing(dst []byte, f *sockwire.Frame) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	method := string(f.Method)
	switch {
	case f.Kind != sockwire.Request:
		if decrement(r.staleCallbacks, string(f.ID)) {
			return dst
		}
		decrement(r.openCallbacks, string(f.ID))
		return r.unserved.pass(dst, f.Raw)
	case method == sockwire.Ack || method == sockwire.Label: // the relay has its own
		return dst
	case r.unserved.callCount >= maxTracked:
		r.hasLostTrack = true
		return r.unserved.pass(dst, f.Raw)
	default:
		if method == sockwire.Connect {
			r.isConnecting = true
		}
		if method == "lock.acquire" {
			r.mayHoldLock = true
		}
		return r.unserved.send(dst, f)
	}
}

// passBack hands whole frames of the leader to the client, until either side is gone.
func (r *frameRelay) passBack(ctx context.Context, upstream net.Conn) {
	hangUp := func() { _ = upstream.Close() } // at worst it is closed already
	defer hangUp()
	stopWatching := context.AfterFunc(ctx, hangUp)
	defer stopWatching()
	reader := sockwire.Reader{MaxBytes: math.MaxInt32}
	reader.Init(upstream)
	goesOn := true
	for goesOn {
		f, err := reader.Next()
		var batch []byte
		for f != nil && err == nil && goesOn {
			if r.isForClient(f) {
				batch = append(batch, f.Raw...)
			} else {
				goesOn = r.takeOwn(f)
			}
			f, err = reader.Buffered()
		}
		writeErr := r.tell(batch)
		if err != nil || writeErr != nil {
			return
		}
	}
}

// tell writes frames to the client.
func (r *frameRelay) tell(frames []byte) error {
	toClient := protocol.DeadlineWriter{Conn: r.client, Timeout: r.env.Channel.NetworkTimeout}
	_, err := toClient.Write(frames)
	return err
}

// isForClient reports whether a frame of the leader is for the client, and if so keeps track of it.
func (r *frameRelay) isForClient(f *sockwire.Frame) bool {
	method := string(f.Method)
	if string(f.ID) == ownID || method == sockwire.Ack || method == sockwire.Closed {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.Kind != sockwire.Request {
		r.noteAnswer(f)
	} else if method != sockwire.UpdateOneway {
		r.openCallbacks[string(f.ID)]++
	}
	return true
}

// noteAnswer keeps track of the calls and the sessions. The caller holds r.mu.
func (r *frameRelay) noteAnswer(f *sockwire.Frame) {
	method := string(f.Method)
	if method == sockwire.Connect {
		r.isConnecting = false
	}
	r.unserved.answered(f)
	if f.Kind != sockwire.Answer || method == sockwire.Ping {
		return
	}
	r.isTrusted = true
	switch {
	case method == sockwire.Disconnect:
		delete(r.logins, string(f.Session))
	case method == sockwire.Connect && len(r.logins) < maxTracked:
		r.logins[string(f.Session)] = firstQoS(f)
	}
}

// takeOwn takes a frame that is for the relay itself.
// It reports whether the connection to this leader still has a purpose.
func (r *frameRelay) takeOwn(f *sockwire.Frame) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch string(f.Method) {
	case sockwire.Ack:
		r.unserved.acknowledged(f.Position())
		return true
	case sockwire.Closed:
		r.isHandedOver = errors.Is(f.Err(), qos.ErrHandOver)
		return false
	}
	// The frame answers a login of the relay. One with a dead secret has made an anonymous session, which is unknown.
	_, isKnown := r.logins[string(f.Session)]
	if f.Kind == sockwire.Exception {
		delete(r.logins, string(f.Session))
	}
	return isKnown && len(r.logins) > 0
}
