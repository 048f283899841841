package broker

import (
	"cmp"
	"context"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

type grant = lock.Grant[*Session]

// saveLock lets the lock of a stored session outlast a restart.
func (b *Broker) saveLock(g grant, held bool) {
	switch {
	case !g.Owner.stored.Load():
	case held && b.storesLock(g.Scope):
		b.store.PutLock(persistence.Lock{Name: g.Name, Owner: g.Owner.name, Sequence: g.Sequence, Scope: g.Scope})
	default:
		b.store.DeleteLock(g.Name)
	}
}

// maxPathBytes bounds the name of a lock and the path of a request.
const maxPathBytes = 1 << 10

func checkPath(path string) error {
	if len(path) > maxPathBytes || !xmltext.IsText(path) {
		return qos.ErrIllegalArgument.Errorf("%.80q has more than %d bytes, or a control character", path, maxPathBytes)
	}
	return nil
}

// AcquireLock returns the sequence of the grant, or 0 if the lock is not had
// within the wait or the wait is cancelled. A negative wait has no end.
func (s *Session) AcquireLock(ctx context.Context, name string, scope qos.LockScope, wait time.Duration) (int64, error) {
	b := s.broker
	switch err := cmp.Or(checkPath(name), s.beginWith(auth.AcquireLock, name)); {
	case err != nil:
		return 0, err
	case name == "":
		return 0, qos.ErrIllegalArgument.Errorf("a lock needs a name")
	case scope != qos.SessionScope && scope != qos.ConnectionScope:
		return 0, qos.ErrIllegalArgument.Errorf("the scope of a lock is session or connection, not %.40q", scope)
	}
	if err := b.admitDurable(s.stored.Load()); err != nil {
		return 0, err
	}
	if err := b.admitWork(workCost); err != nil {
		return 0, err
	}
	call, err := b.locks.Acquire(s, name, scope)
	if err != nil {
		return 0, err
	}
	// Each loss that revokes locks may have come just before the call was listed.
	lost := func() (bool, error) {
		return scope == qos.ConnectionScope && s.away.Load(), s.beginWith(auth.AcquireLock, name)
	}
	away, err := lost()
	if err == nil && !away && wait != 0 {
		err = s.awaitLock(ctx, call, wait)
	}
	sequence := b.locks.Conclude(call)
	if err == nil && sequence != 0 {
		err = cmp.Or(b.awaitFence(), s.commit().Wait())
	}
	if err == nil {
		away, err = lost()
	}
	if err == nil && ctx.Err() != nil {
		err = errGivenUp
	}
	if err != nil || away {
		b.locks.Abandon(call)
		return 0, err
	}
	return sequence, nil
}

func (s *Session) awaitLock(ctx context.Context, call *lock.Call[*Session], wait time.Duration) error {
	select {
	case <-call.Done():
		return nil
	default:
	}
	endWait, err := s.beginWait()
	if err != nil {
		return err
	}
	defer endWait()
	_, err = s.broker.await(ctx, s, call.Done(), after(wait))
	return err
}

func (s *Session) revokeConnectionLocks() {
	tellLost(s.broker.locks.Revoke(s, func(g grant) bool { return g.Scope == qos.ConnectionScope }))
}

// tellLost tells the owners of locks that the broker has taken. A full queue
// takes as many such notices as a session can have locks.
func tellLost(lost []grant) {
	for _, g := range lost {
		s, b := g.Owner, g.Owner.broker
		labels := qos.Properties{qos.StringProperty(qos.LockProperty, g.Name), qos.LongProperty(qos.SequenceProperty, g.Sequence)}
		beyondLimits := s.queue.Status().Unbounded < b.config.Limits.Locks
		_ = s.notify(b.notice(qos.LockOID, nil, labels, 0), beyondLimits) // one who cannot be told has the fencing sequence
	}
}

// ReleaseLock reports whether the session was the owner.
func (s *Session) ReleaseLock(name string) (bool, error) { return s.For(Call{}).ReleaseLock(name) }

// ReleaseLock is [Session.ReleaseLock], once.
func (c Caller) ReleaseLock(name string) (bool, error) {
	if err := c.begin(); err != nil {
		return false, err
	}
	released, _, err := changeOnce(c, func() (released, stored bool, err error) {
		return c.broker.locks.Release(c.Session, name), true, nil
	})
	if err != nil {
		return false, err
	}
	return released, c.commit().Wait()
}

// CancelLock ends the session's waits for a lock, and returns their number.
func (s *Session) CancelLock(name string) (int, error) {
	if err := s.begin(); err != nil {
		return 0, err
	}
	return s.broker.locks.Cancel(s, name), nil
}

// LockStatus is a lock that is held.
type LockStatus struct {
	Name, Owner string
	Scope       qos.LockScope
	Sequence    int64
	Waiting     int
}

// Locks returns the locks that are held, ordered by name.
func (s *Session) Locks() (all []LockStatus, err error) {
	if err := s.beginWith(auth.ViewSession, ""); err != nil {
		return nil, err
	}
	for _, l := range s.broker.locks.List() {
		all = append(all, LockStatus{l.Name, l.Owner.subscriber.Absolute(), l.Scope, l.Sequence, l.Waiting})
	}
	return all, nil
}
