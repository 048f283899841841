package dead

import (
	"context"
	"errors"

	"github.com/xbroker/xbroker/qos"
)

// Drop removes the selected letters, and returns their number once that is on disk.
func (k *Keeper) Drop(ctx context.Context, s Selection) (int, error) {
	return k.removeEach(ctx, s, func(l *Letter) (bool, error) { return k.remove(l), nil })
}

// Replay offers the selected letters to move, oldest first, and returns the number of those that it takes.
// Each of them is removed in the same commit, so move must not wait for the store.
//
// A letter stays if move refuses it. If that is because it does not fit, the later ones of its receiver
// stay too, since they would overtake it.
func (k *Keeper) Replay(ctx context.Context, s Selection, move func(*Letter, *qos.Message) error) (int, error) {
	r := replay{keeper: k, move: move, fullReceivers: make(map[string]bool)}
	return k.removeEach(ctx, s, r.offer)
}

// replay is one call of [Keeper.Replay] while it runs.
type replay struct {
	keeper        *Keeper
	move          func(*Letter, *qos.Message) error
	fullReceivers map[string]bool
	hasWarned     bool
}

// offer tries to move one letter. An error ends the replay.
func (r *replay) offer(l *Letter) (isTaken bool, err error) {
	if r.fullReceivers[l.Receiver] {
		return false, nil
	}
	m, err := r.keeper.Message(l)
	if errors.Is(err, qos.ErrDamagedMessage) {
		r.leaveBehind(l, err)
		return false, nil
	}
	if m == nil { // it has gone meanwhile, or the store has failed
		return false, err
	}
	if refusal := r.moveAndRemove(l, m); refusal != nil {
		r.leaveBehind(l, refusal)
		return false, nil
	}
	return true, nil
}

// moveAndRemove does both in one commit, or returns the refusal of the move.
func (r *replay) moveAndRemove(l *Letter, m *qos.Message) error {
	store := r.keeper.config.Store
	store.Pace()
	store.GiveWay()
	var refusal error
	store.Together(func() {
		refusal = r.move(l, m)
		if refusal == nil {
			r.keeper.remove(l)
		}
	})
	return refusal
}

// leaveBehind notes a letter that stays. Only the first of a replay is logged.
func (r *replay) leaveBehind(l *Letter, cause error) {
	if !r.hasWarned {
		r.hasWarned = true
		r.keeper.config.Log.Warn("a replay leaves dead messages behind",
			"first", l.ID, "receiver", l.Receiver, "cause", cause)
	}
	if errors.Is(cause, qos.ErrOverflow) {
		r.fullReceivers[l.Receiver] = true
	}
}

// removeEach calls tryRemove for each selected letter, and returns the number of those
// that it has removed, once that is on disk. It takes k.removing.
func (k *Keeper) removeEach(ctx context.Context, s Selection, tryRemove func(*Letter) (bool, error)) (int, error) {
	k.removing.Lock()
	defer k.removing.Unlock()
	removed := 0
	err := k.scan(ctx, func(l *Letter) (goOn bool, err error) {
		if !s.has(l) {
			return true, nil
		}
		isRemoved, err := tryRemove(l)
		if isRemoved {
			removed++
		}
		return true, err
	})
	if err != nil {
		return removed, err
	}
	return removed, k.config.Store.Commit().Wait()
}
