package client

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// maxRepeats ends the repeats of a call that is itself what breaks the connection.
const maxRepeats = 8

// rpcRoute is the use of one node. It ends, and with it the calls that are under way, when the node
// falls silent or the session moves to another. A new login at the same node leaves them running.
type rpcRoute struct {
	ctx context.Context
	end context.CancelCauseFunc
}

// routeTo returns the route for a new login.
func (t *rpcTransport) routeTo(to address) rpcRoute {
	if last := t.present.Load(); last != nil {
		isStillInUse := last.to == to && last.route.ctx.Err() == nil
		if isStillInUse {
			return last.route
		}
		last.route.end(errors.New("the session has moved to another node"))
	}
	ctx, end := context.WithCancelCause(t.session.life)
	return rpcRoute{ctx: ctx, end: end}
}

// failsOver reports whether the session leaves a silent node, and repeats its calls at another.
func (t *rpcTransport) failsOver(login *rpcLogin) bool {
	return login.granted.Lease > 0 && t.session.config.reconnectionTimeout > 0
}

// hear notes an answer that has come from the broker itself.
func (t *rpcTransport) hear() {
	t.session.hear()
	t.lastHeard.Store(new(time.Now()))
}

// watchSilence ends a login and its route if not even the heartbeat is answered. It returns when ctx ends.
func (t *rpcTransport) watchSilence(ctx context.Context, login *rpcLogin) {
	for {
		left := t.session.maxSilence() - time.Since(*t.lastHeard.Load())
		if left <= 0 {
			login.interrupt(login.to.unreachable(os.ErrDeadlineExceeded))
			login.route.end(os.ErrDeadlineExceeded)
			t.http.CloseIdleConnections()
			return
		}
		select {
		case <-time.After(left):
		case <-ctx.Done():
			return
		}
	}
}

// postOnce makes a call take effect once in a cluster. If its node fails, it waits for the next login and goes again.
func (t *rpcTransport) postOnce(ctx context.Context, login *rpcLogin, method string, args []any) (any, error) {
	header := http.Header{rpcwire.CallHeader: {strconv.FormatInt(t.lastID.Add(1), 10)}}
	sent := time.Now()
	for repeats := 0; ; repeats++ {
		result, err := t.postAs(ctx, login, header, method, args)
		mayRepeat := ctx.Err() == nil && t.failsOver(login) && repeats < maxRepeats
		if !mayRepeat || !isUnanswered(err, repeats > 0) {
			return result, err
		}
		login.interrupt(err)
		next, waitErr := t.loginAfter(ctx, login)
		if waitErr != nil {
			return nil, waitErr
		}
		if next.granted.Lease == 0 || since(sent) > repeatLimit {
			return nil, err
		}
		login = next
		header = header.Clone()
		header.Set(rpcwire.RepeatHeader, "true")
	}
}

// isUnanswered reports whether a call has failed on its way, and not in the broker.
func isUnanswered(err error, isRepeat bool) bool {
	fault, isFault := errors.AsType[*qos.Error](err)
	switch {
	case !isFault:
		return errors.Is(err, qos.ErrNoConnection)
	case fault.Code == qos.ErrNoConnection:
		return !isRepeat // to a repeat it is the cluster's answer: the call may have taken effect
	default:
		return fault.Code == qos.ErrHandOver || fault.Code == qos.ErrServerDeny
	}
}

// loginAfter waits until the session is connected by a later login.
func (t *rpcTransport) loginAfter(ctx context.Context, last *rpcLogin) (*rpcLogin, error) {
	isBack := func(state State) bool { return state == Reconnected && t.present.Load() != last }
	err := t.session.await(ctx, isBack)
	return t.present.Load(), err
}
