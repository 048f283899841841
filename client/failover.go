package client

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	// failOverStagger is the head start of each node over the next.
	failOverStagger = 50 * time.Millisecond
	// probePatience is how long a node may hold a probe before it gets a new one.
	probePatience = 5 * time.Second

	// repeatLimit is the age beyond which a call is not repeated, since the cluster may have forgotten it.
	repeatLimit = time.Minute
)

// failOver is a session's search for a way back into its cluster. All nodes are probed, and one at a time
// of those that answer gets the login. The strategy says when the others are probed again.
type failOver struct {
	session *Session
	// addresses are in the order of preference.
	addresses []address
	scout     *scout
	// loginPatience doubles whenever it runs out, so that a slow leader is reached in the end.
	loginPatience time.Duration

	attempts int
	// nextRound is nil unless one is planned.
	nextRound  <-chan time.Time
	hasGivenUp bool
}

// failOver is [Session.reconnect] in a cluster with a lease.
func (s *Session) failOver(addresses []address, timeout time.Duration, cause error) (restarted bool, err error) {
	ctx, cancel := context.WithTimeout(s.life, timeout)
	defer cancel()
	f := &failOver{session: s, addresses: addresses, loginPatience: s.silence()}
	f.scout = s.newScout(failOverStagger, max(probePatience, s.silence()))
	defer f.scout.recall()
	f.begin(timeout, cause)

	for f.nextRound != nil || f.scout.isOut() {
		select {
		case <-f.nextRound:
			f.nextRound = nil
			f.scout.send(addresses)
		case <-f.scout.due:
			f.scout.startNext()
		case found := <-f.scout.findings:
			restarted, err = f.follow(ctx, found)
			if err == nil {
				return restarted, nil
			}
			if isRefusal(err) {
				return false, refusedError(err)
			}
			f.scout.note(found)
			f.planRound(timeout)
		case <-ctx.Done():
			return false, timeoutError(timeout, cause)
		}
	}
	return false, givenUpError(cause)
}

// begin puts a silent node last. One whose connection has only broken stays first: if it is dead it
// says so at once, and if not, it is the only one that can resume the connection without loss.
func (f *failOver) begin(timeout time.Duration, cause error) {
	if errors.Is(cause, os.ErrDeadlineExceeded) {
		moveToBack(f.addresses, f.addresses[0])
	}
	if errors.Is(cause, qos.ErrHandOver) { // nothing has failed, so there is nothing to wait for
		f.scout.send(f.addresses)
		return
	}
	f.planRound(timeout)
}

// planRound asks the strategy when to probe again, unless that is settled.
func (f *failOver) planRound(timeout time.Duration) {
	if f.nextRound != nil || f.hasGivenUp {
		return
	}
	wait, goOn := f.session.strategy()(f.attempts)
	if !goOn {
		f.hasGivenUp = true
		return
	}
	if f.attempts == 0 {
		wait = min(wait, timeout/2)
	}
	f.attempts++
	f.nextRound = time.After(wait)
}

// follow carries the session on at a node that has answered.
func (f *failOver) follow(ctx context.Context, found finding) (restarted bool, err error) {
	if found.err != nil {
		return false, found.err
	}
	ctx, cancel := context.WithTimeout(ctx, f.loginPatience)
	defer cancel()
	restarted, err = f.session.transport.reconnect(ctx, found.at)
	if err == nil {
		moveToFront(f.addresses, found.at)
		return restarted, nil
	}
	if ctx.Err() != nil {
		f.loginPatience = min(2*f.loginPatience, f.session.config.silence())
		moveToBack(f.addresses, found.at)
	}
	return false, err
}

func moveToFront(addresses []address, chosen address) {
	i := slices.Index(addresses, chosen)
	copy(addresses[1:], addresses[:i])
	addresses[0] = chosen
}

func moveToBack(addresses []address, chosen address) {
	i := slices.Index(addresses, chosen)
	copy(addresses[i:], addresses[i+1:])
	addresses[len(addresses)-1] = chosen
}
