// Package work gives every operation of the broker the same frame, and owns the broker's goroutines.
//
// An operation runs as a [Unit]. While it holds locks it can neither publish an event nor wait for
// the disk, so it leaves both to the unit: it adds side effects with [Runner.Later], and notes with
// [Unit.NeedCommit] that its changes must last. When the operation returns, the runner runs the
// effects and then waits for the commit.
package work

import (
	"github.com/xbroker/xbroker/persistence"
)

// Unit is one operation while it runs. It belongs to the goroutine of that operation.
type Unit struct{ needsCommit bool }

// NeedCommit notes that the operation must not be answered before the store has all changes so far.
// An operation that finds its change made needs that too, since it may repeat one that has only reached memory.
func (u *Unit) NeedCommit() { u.needsCommit = true }

// NeedsCommit reports whether the operation has noted that.
func (u *Unit) NeedsCommit() bool { return u.needsCommit }

// CommitIfRepeat has a removal wait for the store if it may repeat one that has only reached memory.
// It may if it has found nothing, or if the store fails and what it has found stands in that one's place.
func (r *Runner) CommitIfRepeat(u *Unit, found int) {
	if found == 0 || r.store.Err() != nil {
		u.NeedCommit()
	}
}

// Do runs an operation and its side effects, and waits for the commit if it needs one. An operation
// may fail after a part of it has taken effect, so a failed commit is reported before its own error.
// The caller holds no lock, and is not a side effect.
func (r *Runner) Do(operation func(*Unit) error) error {
	commit, err := r.Start(operation)
	if commitErr := commit.Wait(); commitErr != nil {
		return commitErr
	}
	return err
}

// Result is [Runner.Do] for an operation with a result, which is the zero value after an error.
func Result[T any](r *Runner, operation func(*Unit) (T, error)) (T, error) {
	var result T
	err := r.Do(func(u *Unit) (err error) {
		result, err = operation(u)
		return err
	})
	if err != nil {
		var none T
		return none, err
	}
	return result, nil
}

// Start is [Runner.Do] without the wait, so that many operations can share one commit.
// The commit is nil if none is needed.
func (r *Runner) Start(operation func(*Unit) error) (*persistence.Commit, error) {
	var u Unit
	err := operation(&u)
	r.effects.flush()
	if !u.needsCommit {
		return nil, err
	}
	return r.store.Commit(), err
}

// Run is [Runner.Do] for an operation that nobody waits for, such as a timeout.
func (r *Runner) Run(operation func(*Unit)) {
	operation(new(Unit))
	r.effects.flush()
}

// EndStep runs the side effects so far, for an operation of many steps whose effects would pile up.
// The caller holds no lock.
func (r *Runner) EndStep(*Unit) { r.effects.flush() }

// Later adds a side effect, and may be called under any lock. Effects run in the order in which they were
// added, at the end of the next operation of any goroutine. An effect may add more, but must start no operation.
func (r *Runner) Later(effect func(*Unit)) { r.effects.add(effect) }
