package callback

import (
	"errors"
	"slices"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// load fills in the messages that are paged out. One that is gone stays nil. So does one that
// is damaged, whose error is returned under its index. The caller holds no lock.
func (q *Queue) load(entries []Entry) (damage map[int]error, err error) {
	damage = make(map[int]error)
	for i := range entries {
		if entries[i].Message != nil {
			continue
		}
		m, err := q.config.Journal.Load(entries[i].ID)
		if errors.Is(err, qos.ErrDamagedMessage) {
			damage[i] = err
			continue
		}
		if err != nil {
			return nil, err
		}
		entries[i].Message = m
	}
	return damage, nil
}

// giveUpOn ends a popped entry that can never be delivered. The caller holds no lock.
func (q *Queue) giveUpOn(e Entry, cause error) {
	q.config.Owner.Undeliverable(e, cause)
	q.settle([]Entry{e}, Consumed)
}

// loadRetry is the wait for a disk that could not be read.
const loadRetry = time.Second

// pageIn reads the persistent messages of a batch. If the disk cannot be read, the batch goes back to wait.
// A damaged message is given up, so that it does not hold up those behind it.
func (q *Queue) pageIn(b *batch) {
	b.hasPaged = slices.ContainsFunc(b.entries, func(e Entry) bool { return e.Message == nil })
	if !b.hasPaged {
		return
	}
	loaded := slices.Clone(b.entries) // others may look at the batch meanwhile
	damage, err := q.load(loaded)
	if err != nil {
		q.postpone(b)
		return
	}
	q.keepLoaded(b, loaded, damage)
	for i, cause := range damage {
		q.giveUpOn(loaded[i], cause)
	}
}

// postpone puts a batch back, for another try at the disk.
func (q *Queue) postpone(b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.takeBackOut()
	q.holdUntil = time.Now().Add(loadRetry)
	q.putBack(b.entries)
	b.entries = b.entries[:0]
}

// keepLoaded leaves a batch the entries that are still to be delivered, with their messages.
func (q *Queue) keepLoaded(b *batch, loaded []Entry, damage map[int]error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.takeBackOut()
	found := b.entries[:0]
	for i, e := range b.entries {
		if damage[i] != nil {
			continue
		}
		e.Message = loaded[i].Message
		isGone := e.Message == nil // as is a job that has been erased meanwhile
		if isGone || e.isWithdrawn() {
			q.forget(&e)
			b.obsolete = append(b.obsolete, e)
		} else {
			found = append(found, e)
		}
	}
	clear(b.entries[len(found):])
	b.entries = found
	q.setOut(b)
}
