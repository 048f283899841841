package dead

import (
	"context"
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/qos"
)

// Selection is the letters that a call is about. The zero value has all.
type Selection struct {
	// selector and visible are nil if they pass all.
	selector func(qos.Properties) bool
	visible  func(*Letter) bool
}

// Select compiles an SQL92 selector, of which an empty one selects all.
// The function visible, unless it is nil, hides the letters that the caller may not see.
func Select(selector string, visible func(*Letter) bool) (Selection, error) {
	if strings.TrimSpace(selector) == "" {
		return Selection{visible: visible}, nil
	}
	test, err := filter.Fields(selector, fieldsOf(new(Letter)))
	if err != nil {
		return Selection{}, qos.ErrIllegalArgument.Errorf("the selector %.200q is not valid: %v", selector, err)
	}
	return Selection{selector: test, visible: visible}, nil
}

func (s Selection) isAll() bool { return s.selector == nil && s.visible == nil }

func (s Selection) has(l *Letter) bool {
	if s.visible != nil && !s.visible(l) {
		return false
	}
	return s.selector == nil || s.selector(fieldsOf(l))
}

// fieldsOf returns what a selector can ask of a letter.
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

// Page returns some of the selected letters, oldest first, and the number of all that are selected.
// It works while the store cannot be written, and then lists what that has.
func (k *Keeper) Page(ctx context.Context, s Selection, offset, limit int64) (page []Letter, total int64, err error) {
	if k.removing.TryLock() { // so that nothing shows which is beyond the limits
		_, _ = k.enforceLimits(ctx)
		k.removing.Unlock()
	}
	lastID := k.newestID()
	kept := k.Figures().Kept
	_ = k.config.Store.Commit().Wait()
	err = k.scanCommitted(ctx, lastID, func(l *Letter) (goOn bool, err error) {
		isPageFull := int64(len(page)) >= limit
		if isPageFull && s.isAll() { // the rest need not be read to be counted
			total = max(kept, total+1)
			return false, nil
		}
		if !s.has(l) {
			return true, nil
		}
		if total >= offset && !isPageFull {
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
	batch, err := k.readAfter(id-1, 1)
	if err != nil {
		return nil, err
	}
	if len(batch) == 0 {
		return nil, nil
	}
	l := &batch[0]
	if l.ID != id || !s.has(l) {
		return nil, nil
	}
	return l, nil
}
