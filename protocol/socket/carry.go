package socket

import (
	"context"
	"maps"
	"slices"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

var errLeaderLost = qos.ErrNoConnection.Errorf("the cluster has lost its leader; the call may have taken effect")

// carryOver follows the end of a connection to the leader. If that leader is gone, it goes on
// at the next, and returns the connection to that. Otherwise the client's has to end too.
func (b *bridge) carryOver(ctx context.Context, old Upstream) (next Upstream, goesOn bool) {
	b.mu.Lock()
	isHandedOver := b.isHandedOver
	b.mu.Unlock()
	if !isHandedOver && !isClosed(old.Lost) {
		return next, false
	}
	b.sending.Lock()
	open := b.leaveLeader()
	next, goesOn = b.dialNext(ctx, old, isHandedOver)
	canRepeat := goesOn && next.Lease > 0
	mustFail := func(r *request) bool { return r.frame == nil || !canRepeat }
	var failures []byte
	for _, r := range open {
		if mustFail(r) && !r.isOneway() {
			failed := &sockwire.Frame{ID: []byte(r.id), Method: []byte(r.method)}
			failures = codec{b.Node}.appendFailure(failures, failed, errLeaderLost)
		}
	}
	_ = b.tell(failures) // the client's reader sees a failure
	if !goesOn {
		b.sending.Unlock()
		return next, false
	}
	b.resume(next, slices.DeleteFunc(open, mustFail))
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
func (b *bridge) leaveLeader() []*request {
	b.mu.Lock()
	defer b.mu.Unlock()
	for id, n := range b.calledBack {
		b.stale[id] += n
	}
	clear(b.calledBack)
	open := b.unserved.takeAll(b.isHandedOver)
	b.isHandedOver = false
	return open
}

// dialNext reports false if the client must not wait for the next leader, or none comes. One who may
// hold a lock waits only after a hand-over, and only for so long that the lock cannot pass on meanwhile.
func (b *bridge) dialNext(ctx context.Context, old Upstream, isHandedOver bool) (next Upstream, found bool) {
	b.mu.Lock()
	mayHoldLock := b.mayHoldLock
	mustDrop := b.hasLostTrack || mayHoldLock && !isHandedOver
	b.mu.Unlock()
	if mustDrop {
		return next, false
	}
	if mayHoldLock {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, old.Lease*3/4)
		defer cancel()
	}
	select {
	case <-old.Lost:
	case <-ctx.Done():
		return next, false
	}
	next, err := b.Leader.DialSocket(ctx, b.client.RemoteAddr().String())
	return next, err == nil
}

// resume logs the sessions in at a leader, and repeats requests. The caller holds b.sending, which is
// released once they are written. That happens beside the reading, or the leader's answers could block it.
func (b *bridge) resume(upstream Upstream, repeats []*request) {
	b.upstream = upstream
	b.mu.Lock()
	defer b.mu.Unlock()
	frames := b.unserved.begin(upstream.Lease > 0)
	logins := maps.Clone(b.logins)
	for _, r := range repeats {
		if r.method == sockwire.Disconnect { // which may have ended the session already
			delete(logins, r.secret)
		}
	}
	for secret, answer := range logins {
		login := sockwire.Start(nil, sockwire.Request, ownID, sockwire.Connect, secret)
		login = sockwire.AppendUnit(login, answer, "", nil)
		frames = b.unserved.pass(frames, sockwire.End(login, 0))
	}
	for _, r := range repeats {
		frames = b.unserved.sendKept(frames, r, sockwire.Repeat)
	}
	b.running.Go(func() {
		defer b.sending.Unlock()
		if len(frames) > 0 {
			_, _ = upstream.Write(frames) // whoever reads it sees a failure
		}
	})
}
