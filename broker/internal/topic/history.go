package topic

import (
	"iter"
	"math"
	"time"

	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// history holds a topic's latest messages, oldest first. Of a persistent one it has only the id.
type history struct {
	backlog.List
	amount  callback.Amount
	account callback.Account
	// hasReports is set once it has had a message that tells of another topic.
	hasReports bool
}

func itemOf(m *qos.Message) backlog.Item {
	item := backlog.Item{ID: m.ID, Expires: m.Expires(), Size: uint32(m.Size()), Priority: min(m.QoS.Priority, qos.MaxPriority)}
	if m.DestroyAt() != 0 {
		item.Flags = backlog.ForceDestroy
	}
	if !m.QoS.Persistent {
		item.Message = m
	}
	return item
}

// entryOf returns a queue's entry for an item. The caller sets its route.
func entryOf(item backlog.Item) callback.Entry {
	e := callback.Entry{Message: item.Message, ID: item.ID, Size: item.Size, Priority: item.Priority}
	if item.Is(backlog.ForceDestroy) {
		e.DestroyAt = item.Expires
	}
	return e
}

// messageOf returns an item's message, which it may have to read from the disk.
// The caller holds the topic's lock, so that the message cannot go meanwhile.
func (t *Topic) messageOf(item backlog.Item) (*qos.Message, error) {
	if item.Message != nil {
		return item.Message, nil
	}
	m, err := t.registry.Store.Message(item.ID)
	if m == nil && err == nil {
		err = qos.ErrStoreUnavailable.Errorf("the store has lost a message of the topic %.200q", t.key().OID)
	}
	return m, err
}

// historyLimit returns the number of messages beyond which the oldest makes room.
func historyLimit(settings qos.Topic) int64 {
	if !settings.BoundsHistory() {
		return math.MaxInt64
	}
	return settings.History
}

func (t *Topic) isHistoryFull() bool { return int64(t.history.Len()) >= historyLimit(t.settings) }

var errPushedOut = qos.ErrOverflowEntries.Errorf("the work queue is full, and this was its oldest message")

// remember appends m to the history, where the oldest entry makes room.
func (t *Topic) remember(m *qos.Message) {
	limit := historyLimit(t.settings)
	if limit == 0 {
		if t.settings.WorkQueue {
			t.deadLetterWork(callback.NewEntry(m))
		}
		return
	}
	grows := !t.isHistoryFull()
	if m.QoS.Persistent { // first, so that no crash finds the old entry gone and the new one missing
		t.registry.Store.AddHistory(m)
	}
	t.trimHistory(limit-1, t.settings.WorkQueue)
	before := t.history.amount
	t.enter(itemOf(m), m.About != nil)
	t.announceArrival()
	if grows && t.registry.WatchHistory {
		t.announceGrowth(before)
	}
}

func (t *Topic) announceGrowth(before callback.Amount) {
	e := event.Event{Kind: event.HistoryThreshold, Topic: t.key(), Amount: int64(t.history.Len())}
	if t.settings.BoundsHistory() {
		e.Limit = t.settings.History
	} else {
		e.FillBefore = t.registry.WorkLimits.Fill(before)
		e.Fill = t.registry.WorkLimits.Fill(t.history.amount)
	}
	t.registry.Host.Emit(e)
}

func (t *Topic) enter(item backlog.Item, isReport bool) {
	h := &t.history
	h.Push(item)
	h.hasReports = h.hasReports || isReport
	h.amount.Add(int64(item.Size), item.IsPersistent(), 1)
	t.hold(item.ID)
	t.historyChanged()
}

// historyChanged tells those who do not take the topic's lock.
func (t *Topic) historyChanged() {
	t.newest.Store(t.history.NewestID())
	t.history.account.Set(t.registry.Histories, t.history.amount.Bytes())
}

// admitToHistory refuses a message that the history has no room for.
func (t *Topic) admitToHistory(m *qos.Message) error {
	size := int64(m.Size())
	if !t.settings.BoundsHistory() {
		t.dropExpired()
		if err := t.registry.WorkLimits.Admit(t.history.amount, size, m.QoS.Persistent); err != nil {
			return err
		}
	}
	budget := t.registry.Histories
	if !budget.IsSpent(size) || t.settings.History == 0 {
		return nil
	}
	t.dropExpired()
	growth := size
	if oldest, found := t.history.From(0); found && t.isHistoryFull() {
		growth -= int64(oldest.Size)
	}
	if growth > 0 && budget.IsSpent(growth) { // a message may always replace one that is no smaller
		return qos.ErrOverflowBytes.Errorf("all histories together have %d bytes, their limit (limits.historyBytes)", budget.Limit)
	}
	return nil
}

// trimHistory removes the oldest messages beyond a limit. Jobs become dead
// messages, apart from those in progress, which stay since they may yet come back.
func (t *Topic) trimHistory(limit int64, areJobs bool) {
	if int64(t.history.Len()) > limit {
		t.dropExpired()
	}
	var next, spared int64
	for int64(t.history.Len())-spared > limit {
		oldest, _ := t.history.From(next)
		next = oldest.ID + 1
		if oldest.Is(backlog.Taken) {
			spared++
			continue
		}
		if areJobs {
			t.deadLetterWork(entryOf(oldest))
		}
		t.remove(oldest)
	}
}

func (t *Topic) deadLetterWork(job callback.Entry) {
	job.Route = &callback.Route{Work: true, Source: t}
	t.registry.Host.DeadLetter(job, "/node/"+t.registry.Node+"/"+ReceiverPrefix+t.key().OID, errPushedOut)
}

// clearHistory returns the number of messages that it removed.
func (t *Topic) clearHistory() int {
	t.dropExpired()
	count := t.history.Len()
	var stored []int64
	for item := range t.history.All {
		t.release(item.ID)
		if item.IsPersistent() {
			stored = append(stored, item.ID)
		}
	}
	t.registry.Store.ClearHistory(stored)
	t.history = history{account: t.history.account}
	t.historyChanged()
	t.registry.Memory.NoteFreed()
	return count
}

// remove takes an item out of the history.
func (t *Topic) remove(item backlog.Item) {
	t.history.Remove(item.ID)
	t.removed(item)
	t.historyChanged()
}

func (t *Topic) removed(item backlog.Item) {
	t.release(item.ID)
	t.history.amount.Add(int64(item.Size), item.IsPersistent(), -1)
	if item.IsPersistent() {
		t.registry.Store.RemoveHistory(item.ID)
	}
}

// dropExpired comes before every look at the history.
func (t *Topic) dropExpired() {
	next := t.history.NextExpiry()
	if next == 0 {
		return
	}
	if now := time.Now().UnixNano(); now >= next {
		t.history.RemoveExpired(now, t.removed)
		t.historyChanged()
	}
}

// latest yields the items that an initial update asks for. The loop must not change the history.
func (t *Topic) latest(choice qos.History) iter.Seq[backlog.Item] {
	t.dropExpired()
	count := int64(t.history.Len())
	if choice.Entries >= 0 {
		count = min(count, choice.Entries)
	}
	if choice.OldestFirst {
		return t.oldestFirst(count)
	}
	return t.newestFirst(count)
}

// newestFirst yields so many of the newest items, which the history has.
func (t *Topic) newestFirst(count int64) iter.Seq[backlog.Item] {
	return func(yield func(backlog.Item) bool) {
		item := backlog.Item{ID: math.MaxInt64}
		for range count {
			item, _ = t.history.Before(item.ID)
			if !yield(item) {
				return
			}
		}
	}
}

// oldestFirst yields the same items the other way round.
func (t *Topic) oldestFirst(count int64) iter.Seq[backlog.Item] {
	return func(yield func(backlog.Item) bool) {
		var next int64
		for item := range t.newestFirst(count) {
			next = item.ID
		}
		for range count {
			item, _ := t.history.From(next)
			if !yield(item) {
				return
			}
			next = item.ID + 1
		}
	}
}
