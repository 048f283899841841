package dead

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/qos"
)

// pageLetters is how many letters are read at a time.
const pageLetters = 512

// Selection is the letters that a call is about.
type Selection struct {
	// selector and visible are nil if they pass all.
	selector func(qos.Properties) bool
	visible  func(*Letter) bool
}

// Select compiles an SQL92 selector, of which an empty one selects all. Visible may be nil.
func Select(selector string, visible func(*Letter) bool) (Selection, error) {
	if strings.TrimSpace(selector) == "" {
		return Selection{visible: visible}, nil
	}
	test, err := filter.Fields(selector, fieldsOf(new(Letter)))
	if err != nil {
		return Selection{}, qos.ErrIllegalArgument.Errorf("the selector %.200q is not valid: %v", selector, err)
	}
	return Selection{test, visible}, nil
}

func (s Selection) isAll() bool { return s.selector == nil && s.visible == nil }

func (s Selection) has(l *Letter) bool {
	if s.visible != nil && !s.visible(l) {
		return false
	}
	return s.selector == nil || s.selector(fieldsOf(l))
}

func fieldsOf(l *Letter) qos.Properties {
	return qos.Properties{
		qos.LongProperty("id", l.ID),
		qos.StringProperty("topic", l.Topic.OID),
		qos.StringProperty("receiver", l.Receiver),
		qos.StringProperty("reason", l.Reason),
		qos.LongProperty("time", time.Unix(0, l.Died).UnixMilli()),
		qos.LongProperty("size", int64(l.Size)),
	}
}

// scan visits the letters that are there when it begins, oldest first. Visit may remove
// them. It fails while the store cannot be written, which would hide earlier removals.
func (k *Keeper) scan(ctx context.Context, visit func(*Letter) (goOn bool, err error)) error {
	last := k.newestID()
	if err := k.config.Store.Commit().Wait(); err != nil {
		return err
	}
	return k.scanCommitted(ctx, last, visit)
}

func (k *Keeper) newestID() int64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.lastID
}

func (k *Keeper) scanCommitted(ctx context.Context, last int64, visit func(*Letter) (goOn bool, err error)) error {
	for after := int64(0); ctx.Err() == nil; k.config.Store.Pace() {
		page, err := k.pageAfter(after, pageLetters)
		if err != nil || len(page) == 0 {
			return err
		}
		for i := range page {
			if page[i].ID > last {
				return nil
			}
			if goOn, err := visit(&page[i]); !goOn || err != nil {
				return err
			}
		}
		after = page[len(page)-1].ID
	}
	return qos.ErrNoConnection.Errorf("the call was given up")
}

// pageAfter returns up to limit letters whose ids exceed one, oldest first.
func (k *Keeper) pageAfter(id int64, limit int) ([]Letter, error) {
	stored, err := k.config.Store.DeadAfter(id, limit)
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	page := k.transient.after(id, limit)
	k.mu.Unlock()
	for _, d := range stored {
		page = append(page, Letter{Dead: d})
	}
	slices.SortFunc(page, func(a, b Letter) int { return cmp.Compare(a.ID, b.ID) })
	return page[:min(len(page), limit)], nil
}

// Page returns some of the selected letters, oldest first, and the number of all.
func (k *Keeper) Page(ctx context.Context, s Selection, offset, limit int64) (page []Letter, total int64, err error) {
	if k.removing.TryLock() { // so that nothing shows which is beyond the limits
		_, _ = k.retain(ctx) // what a failing store has can still be listed
		k.removing.Unlock()
	}
	last := k.newestID()
	kept := k.Figures().Kept
	_ = k.config.Store.Commit().Wait()
	err = k.scanCommitted(ctx, last, func(l *Letter) (goOn bool, err error) {
		isFull := int64(len(page)) >= limit
		if isFull && s.isAll() { // the rest need not be read to be counted
			total = max(kept, total+1)
			return false, nil
		}
		if !s.has(l) {
			return true, nil
		}
		if total >= offset && !isFull {
			page = append(page, *l)
		}
		total++
		return true, nil
	})
	return page, total, err
}

// Find returns the letter with that id, or nil if the selection does not have it.
func (k *Keeper) Find(s Selection, id int64) (*Letter, error) {
	_ = k.config.Store.Commit().Wait() // what a failing store has can still be read
	page, err := k.pageAfter(id-1, 1)
	if err != nil || len(page) == 0 || page[0].ID != id || !s.has(&page[0]) {
		return nil, err
	}
	return &page[0], nil
}

// Drop removes the selected letters, and returns their number once that is on disk.
func (k *Keeper) Drop(ctx context.Context, s Selection) (int, error) {
	return k.removeEach(ctx, s, func(l *Letter) (bool, error) { return k.remove(l), nil })
}

// Replay offers the selected letters to move, oldest first, and removes those that it takes, in the same
// commit. After one that does not fit, it gets no more of that receiver, which would overtake it.
// Move must not wait for the store. Replay returns the number of those that were taken.
func (k *Keeper) Replay(ctx context.Context, s Selection, move func(*Letter, *qos.Message) error) (int, error) {
	isFull := make(map[string]bool)
	hasReported := false
	return k.removeEach(ctx, s, func(l *Letter) (taken bool, err error) {
		if isFull[l.Receiver] {
			return false, nil
		}
		m, refusal := k.Message(l)
		if m != nil {
			refusal = k.moveOut(l, m, move)
		} else if !errors.Is(refusal, qos.ErrDamagedMessage) {
			return false, refusal
		}
		if refusal != nil && !hasReported {
			hasReported = true
			k.config.Log.Warn("a replay leaves dead messages behind", "first", l.ID, "receiver", l.Receiver, "cause", refusal)
		}
		if errors.Is(refusal, qos.ErrOverflow) {
			isFull[l.Receiver] = true
		}
		return refusal == nil, nil
	})
}

func (k *Keeper) moveOut(l *Letter, m *qos.Message, move func(*Letter, *qos.Message) error) (refusal error) {
	store := k.config.Store
	store.Pace()
	store.GiveWay()
	store.Together(func() {
		refusal = move(l, m)
		if refusal == nil {
			k.remove(l)
		}
	})
	return refusal
}

func (k *Keeper) removeEach(
	ctx context.Context, s Selection, remove func(*Letter) (bool, error),
) (removed int, err error) {
	k.removing.Lock()
	defer k.removing.Unlock()
	err = k.scan(ctx, func(l *Letter) (goOn bool, err error) {
		if !s.has(l) {
			return true, nil
		}
		isRemoved, err := remove(l)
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
