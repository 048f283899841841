package client

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

var (
	// ErrLocked says that another session has the lock.
	ErrLocked = errors.New("another session has the lock")
	// ErrLockLost says that the session does not have the lock any more.
	ErrLockLost = errors.New("the lock is no longer held")
)

// Lock is a lock that the session holds. It is the session's, not a
// goroutine's: all who ask for it meanwhile get the same.
type Lock struct {
	Name string
	// Sequence is higher than that of any earlier grant. Show it to whatever the
	// lock guards, which can then refuse a holder who does not know of its loss.
	Sequence int64

	session *Session
	held    context.Context
	end     context.CancelFunc

	// These are under the session's locks.mu.
	scope qos.LockScope
	// heardAt is when the broker was last heard while the grant was not in doubt.
	heardAt   time.Time
	isInDoubt bool
}

// Done returns a channel that is closed when the lock is released or lost.
// In a cluster that is also when the broker has been silent for three quarters
// of a [Session.Lease], which is before another session can get the lock.
func (l *Lock) Done() <-chan struct{} {
	l.session.locks.expireIfOverdue(l) // in a process that was suspended, the watchdog may not have run yet
	return l.held.Done()
}

// Lock waits for a lock. If ctx ends first, the session does not get it.
func (s *Session) Lock(ctx context.Context, name string, scope qos.LockScope) (*Lock, error) {
	return s.locks.pursue(ctx, name, scope, -1)
}

// TryLock is Lock without the wait. It may return [ErrLocked].
func (s *Session) TryLock(ctx context.Context, name string, scope qos.LockScope) (*Lock, error) {
	return s.locks.pursue(ctx, name, scope, 0)
}

// Unlock returns [ErrLockLost] if the lock had gone already, which it cannot tell
// once it has had to try again. If ctx ends first, the lock is still released.
func (l *Lock) Unlock(ctx context.Context) error {
	l.session.locks.expireIfOverdue(l)
	released := l.session.locks.drop(l)
	if released == nil {
		return ErrLockLost
	}
	select {
	case err := <-released:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// retryPause parts the attempts at a call that must get through.
const retryPause = 100 * time.Millisecond

// locks keeps the session's view of its locks the same as the broker's. The
// calls for one name take turns, so that a cancel or a release hits no other.
type locks struct {
	session *Session
	// wanted ends, by stopWaiting, when the program leaves the session.
	wanted      context.Context
	stopWaiting context.CancelFunc

	mu   sync.Mutex
	held map[string]*Lock
	// turns has, for each name with calls, a channel that is closed when the last is over.
	turns map[string]chan struct{}
	// waits counts the calls that wait for each name, behind which no try must queue.
	waits map[string]int
	// setbacks counts the broken connections and notices of a loss. Either may overtake the answer with the grant that it voids.
	setbacks int
	// isWatched is set while the watchdog runs.
	isWatched bool
}

func (ls *locks) init(s *Session) {
	ls.session, ls.held, ls.turns, ls.waits = s, make(map[string]*Lock), make(map[string]chan struct{}), make(map[string]int)
	ls.wanted, ls.stopWaiting = context.WithCancel(context.Background())
}

// awaitTurns waits for the calls that have been begun.
func (ls *locks) awaitTurns(ctx context.Context) {
	ls.mu.Lock()
	turns := slices.Collect(maps.Values(ls.turns))
	ls.mu.Unlock()
	for _, over := range turns {
		select {
		case <-over:
		case <-ctx.Done():
		}
	}
}

// inTurn runs work after all earlier work on the name, in a goroutine that ends
// with the session at the latest. The caller holds ls.mu.
func (ls *locks) inTurn(name string, work func()) {
	earlier, over := ls.turns[name], make(chan struct{})
	ls.turns[name] = over
	go func() {
		if earlier != nil {
			<-earlier
		}
		work()
		ls.mu.Lock()
		defer ls.mu.Unlock()
		if close(over); ls.turns[name] == over {
			delete(ls.turns, name)
		}
	}()
}

func (ls *locks) pursue(caller context.Context, name string, scope qos.LockScope, waitMillis int64) (*Lock, error) {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	defer context.AfterFunc(ls.wanted, cancel)()
	var lock *Lock
	outcome, abandoned := make(chan error), make(chan struct{})
	if waitMillis != 0 {
		ls.countWait(name, 1)
		defer ls.countWait(name, -1)
	}
	ls.mu.Lock()
	if waitMillis == 0 && ls.waits[name] > 0 && ls.held[name] == nil {
		ls.mu.Unlock()
		return nil, ErrLocked
	}
	ls.inTurn(name, func() {
		if ctx.Err() != nil {
			return
		}
		before := ls.current(name)
		var err error
		lock, err = ls.acquire(ctx, name, scope, waitMillis)
		select {
		case outcome <- err:
		case <-abandoned:
			if lock != nil && lock != before {
				ls.forget(lock)
			}
		}
		if _, refused := errors.AsType[*qos.Error](err); ls.current(name) == nil && !refused && !errors.Is(err, ErrLocked) {
			_ = ls.release(name) // the broker may have granted it to nobody who knows
		}
	})
	ls.mu.Unlock()
	select {
	case err := <-outcome:
		if !errors.Is(err, context.Canceled) {
			return lock, err
		}
	case <-ctx.Done():
		close(abandoned)
	}
	return nil, cmp.Or(caller.Err(), ErrClosed)
}

func (ls *locks) countWait(name string, change int) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.waits[name] += change; ls.waits[name] == 0 {
		delete(ls.waits, name)
	}
}

type grant struct {
	Acquired bool
	Sequence int64 `json:",string"`
}

// acquire asks again after whatever leaves the outcome open, which does no harm.
func (ls *locks) acquire(ctx context.Context, name string, scope qos.LockScope, waitMillis int64) (*Lock, error) {
	hasAskedAgain := false
	for ctx.Err() == nil {
		setbacks := ls.setbackCount()
		asked := time.Now()
		switch g, err := ls.ask(ctx, name, scope, waitMillis); {
		case ls.session.mayRetry(err):
		case err != nil:
			return nil, err
		case g.Acquired && !hasAskedAgain && ls.mayBeStale(asked):
			hasAskedAgain = true
		case g.Acquired:
			hasAskedAgain = false
			if lock := ls.adopt(name, scope, g.Sequence, setbacks); lock != nil {
				return lock, nil
			}
		case waitMillis == 0:
			return nil, ErrLocked
		default:
			ls.session.pause(retryPause)
		}
	}
	return nil, ctx.Err()
}

// mayBeStale reports whether an answer has taken so long that it may have waited for a suspended
// process, while the cluster has passed the lock on.
func (ls *locks) mayBeStale(asked time.Time) bool {
	lease := ls.session.Lease()
	return lease > 0 && since(asked) > lease/beatsPerLease
}

// ask waits for the broker's answer even if ctx ends, and hastens it by cancelling.
func (ls *locks) ask(ctx context.Context, name string, scope qos.LockScope, waitMillis int64) (grant, error) {
	s, answered, cancelled := ls.session, make(chan struct{}), make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(cancelled)
		for { // over XML-RPC a cancel can overtake the call
			_, _ = invoke[int](s.life, s, "lock.cancel", name)
			select {
			case <-answered:
				return
			case <-time.After(retryPause):
			}
		}
	})
	g, err := invoke[grant](s.life, s, "lock.acquire", name, string(scope), waitMillis)
	if close(answered); !stop() {
		<-cancelled
	}
	return g, err
}

// adopt returns nil if a setback may have undone the grant.
func (ls *locks) adopt(name string, scope qos.LockScope, sequence int64, setbacks int) *Lock {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.setbacks != setbacks {
		return nil
	}
	lock := ls.held[name]
	if lock == nil || lock.Sequence != sequence {
		if lock != nil {
			lock.end()
		}
		lock = &Lock{Name: name, Sequence: sequence, session: ls.session, scope: scope, heardAt: time.Now()}
		lock.held, lock.end = context.WithCancel(ls.session.life)
		ls.held[name] = lock
		ls.startWatchdog()
	} else if scope == qos.ConnectionScope {
		lock.scope = scope
	}
	return lock
}

func (ls *locks) current(name string) *Lock {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.held[name]
}

// forget reports whether the lock was held.
func (ls *locks) forget(l *Lock) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l.end(); ls.held[l.Name] != l {
		return false
	}
	delete(ls.held, l.Name)
	return true
}

// drop gives a lock up, and returns nil if it was not held.
func (ls *locks) drop(l *Lock) <-chan error { return ls.dropAfter(l, 0) }

// dropAfter is drop with a pause before the broker is told.
func (ls *locks) dropAfter(l *Lock, pause time.Duration) <-chan error {
	released := make(chan error, 1)
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.held[l.Name] != l || l.held.Err() != nil {
		return nil
	}
	l.end()
	ls.inTurn(l.Name, func() {
		ls.session.pause(pause)
		if ls.forget(l) {
			released <- ls.release(l.Name)
		} else {
			released <- ErrLockLost
		}
	})
	return released
}

func (ls *locks) release(name string) error {
	for retried := false; ; retried = true {
		owned, err := invoke[bool](ls.session.life, ls.session, "lock.release", name)
		if ls.session.mayRetry(err) {
			continue
		} else if err == nil && !owned && !retried {
			return ErrLockLost
		}
		return err
	}
}

// matching returns the held locks that match.
func (ls *locks) matching(match func(*Lock) bool) []*Lock {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(ls.held)), func(l *Lock) bool { return !match(l) })
}

func (ls *locks) setbackCount() int {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.setbacks
}

func (ls *locks) countSetback() {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.setbacks++
}

// interrupted gives up the locks that depend on the connection, even if the broker has not seen it break.
func (ls *locks) interrupted() {
	ls.doubt()
	for _, l := range ls.matching(func(l *Lock) bool { return l.scope == qos.ConnectionScope }) {
		ls.drop(l)
	}
}

// clusterLockGrace is the longest disconnection that locks outlast in a cluster that names
// no lease, and takes them from the clients of a lost node a little later.
const clusterLockGrace = 500 * time.Millisecond

// abandon gives up all locks.
func (ls *locks) abandon() {
	for _, l := range ls.matching(func(*Lock) bool { return true }) {
		ls.drop(l)
	}
}

// revoked takes the broker's notice of a loss.
func (ls *locks) revoked(m Message) {
	ls.countSetback()
	told := m.QoS.Properties
	if l := ls.current(told.Value(qos.LockProperty)); l != nil && strconv.FormatInt(l.Sequence, 10) == told.Value(qos.SequenceProperty) {
		ls.forget(l)
	}
}

// confirm asks the broker which locks the session may still have.
func (ls *locks) confirm(ctx context.Context) error {
	for _, l := range ls.matching(func(*Lock) bool { return true }) {
		switch again, err := ls.pursue(ctx, l.Name, qos.SessionScope, 0); {
		case errors.Is(err, qos.ErrNotAuthorized) || errors.Is(err, ErrLocked):
			ls.forget(l)
		case err != nil:
			return err
		case again != l: // it was released meanwhile
			ls.drop(again)
		}
	}
	return nil
}

// mayRetry reports, after a pause, whether a call has only met a broken connection, or a leader that is stepping down.
func (s *Session) mayRetry(err error) bool {
	isPassing := errors.Is(err, qos.ErrNoConnection) || errors.Is(err, qos.ErrStoreUnavailable) && s.granted.Replicated
	if !isPassing || s.Err() != nil {
		return false
	}
	s.pause(retryPause)
	return true
}

func (s *Session) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.life.Done():
	}
}
