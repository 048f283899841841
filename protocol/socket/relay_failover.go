package socket

import (
	"context"
	"maps"
	"slices"

	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

var errLeaderLost = qos.ErrNoConnection.Errorf("the cluster has lost its leader; the call may have taken effect")

// failOver follows the end of a connection to the leader. If that leader is gone, it goes on
// at the next, and returns the connection to that. Otherwise the client's has to end too.
func (r *frameRelay) failOver(ctx context.Context, old protocol.Upstream) (next protocol.Upstream, goesOn bool) {
	r.mu.Lock()
	isHandedOver := r.isHandedOver
	r.mu.Unlock()
	if !isHandedOver && !isClosed(old.Leader.Lost) {
		return next, false
	}
	r.sending.Lock()
	open := r.leaveLeader()
	next, goesOn = r.dialNext(ctx, old, isHandedOver)
	canRepeat := goesOn && next.Leader.Lease > 0
	mustFail := func(req *request) bool { return req.frame == nil || !canRepeat }
	var failures []byte
	for _, req := range open {
		if mustFail(req) && !req.isOneway() {
			failed := &sockwire.Frame{ID: []byte(req.id), Method: []byte(req.method)}
			failures = codec{r.env.Node}.appendFailure(failures, failed, errLeaderLost)
		}
	}
	_ = r.tell(failures) // the client's reader sees a failure
	if !goesOn {
		r.sending.Unlock()
		return next, false
	}
	r.resume(next, slices.DeleteFunc(open, mustFail))
	return next, true
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// leaveLeader returns the requests that the leader has not served.
func (r *frameRelay) leaveLeader() []*request {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, n := range r.openCallbacks {
		r.staleCallbacks[id] += n
	}
	clear(r.openCallbacks)
	open := r.unserved.takeAll(r.isHandedOver)
	r.isHandedOver = false
	return open
}

// dialNext connects to the next leader. It reports false if the client must not wait for one, or none comes.
// One who may hold a lock waits only after a hand-over, and only for so long that the lock cannot pass on meanwhile.
func (r *frameRelay) dialNext(
	ctx context.Context, old protocol.Upstream, isHandedOver bool,
) (next protocol.Upstream, found bool) {
	r.mu.Lock()
	mayHoldLock := r.mayHoldLock
	hasLostTrack := r.hasLostTrack
	r.mu.Unlock()
	mayHaveLostLock := mayHoldLock && !isHandedOver
	if hasLostTrack || mayHaveLostLock {
		return next, false
	}
	if mayHoldLock {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, old.Leader.Lease*3/4)
		defer cancel()
	}
	select {
	case <-old.Leader.Lost:
	case <-ctx.Done():
		return next, false
	}
	next, err := r.env.Cluster.DialFor(ctx, r.client.RemoteAddr())
	return next, err == nil
}

// resume logs the sessions in at a leader, and repeats requests. The caller holds r.sending, which is
// released once they are written. That happens beside the reading, or the leader's answers could block it.
func (r *frameRelay) resume(upstream protocol.Upstream, repeats []*request) {
	r.upstream = upstream
	r.mu.Lock()
	defer r.mu.Unlock()
	frames := r.unserved.begin(upstream.Leader.Lease > 0)
	logins := maps.Clone(r.logins)
	for _, req := range repeats {
		if req.method == sockwire.Disconnect { // which may have ended the session already
			delete(logins, req.secret)
		}
	}
	for secret, answer := range logins {
		login := sockwire.Start(nil, sockwire.Request, ownID, sockwire.Connect, secret)
		login = sockwire.AppendUnit(login, withoutUser(answer), "", nil)
		frames = r.unserved.pass(frames, sockwire.End(login, 0))
	}
	for _, req := range repeats {
		frames = r.unserved.sendKept(frames, req, sockwire.Repeat)
	}
	r.running.Go(func() {
		defer r.sending.Unlock()
		if len(frames) > 0 {
			_, _ = upstream.Write(frames) // whoever reads it sees a failure
		}
	})
}

// withoutUser turns the answer to a login into the QoS that resumes its session. Were the user
// left in, a dead secret would make the leader try a new login in that name, without a password.
func withoutUser(answer string) string {
	connected, err := qos.NewLenientReader().Connected(answer)
	if err != nil || connected.Credentials == nil {
		return answer
	}
	connected.Credentials = nil
	return connected.XML()
}
