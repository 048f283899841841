package topic

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// history holds a topic's latest messages, oldest first.
type history struct {
	deque.Deque[historyEntry]
	// nextExpiry is no later than the earliest expiry, and 0 if there is none.
	nextExpiry int64
	// unordered is set unless messages expire in the order of their arrival.
	unordered bool
}

type historyEntry struct {
	*qos.Message
	// In a work queue, taken marks a message that a subscriber has, and attempts
	// counts those that failed.
	taken    bool
	attempts uint16
}

// search returns the place of the first entry that arrived at or after received.
func (h *history) search(received int64) int {
	return sort.Search(h.Len(), func(i int) bool { return h.At(i).Received >= received })
}

func (h *history) push(entry historyEntry) {
	expires := entry.Expires()
	if expires != 0 {
		h.nextExpiry = min(cmp.Or(h.nextExpiry, expires), expires)
		if h.Len() > 0 && (h.Back().Expires() == 0 || h.Back().Expires() > expires) {
			h.unordered = true
		}
	}
	h.PushBack(entry)
}

var errPushedOut = qos.ErrOverflowEntries.Errorf("the work queue is full, and this was its oldest message")

// remember appends m to the history, where the oldest entry makes room.
func (t *Topic) remember(m *qos.Message) {
	limit := t.settings.History
	if limit == 0 {
		if t.settings.WorkQueue {
			t.deadLetterWork(m, errPushedOut)
		}
		return
	}
	grows := int64(t.history.Len()) < limit
	if m.QoS.Persistent { // first, so that no crash finds the old entry gone and the new one missing
		t.registry.Store.AddHistory(m)
	}
	t.trimHistory(limit - 1)
	t.enter(historyEntry{Message: m})
	t.announceArrival()
	if grows && t.registry.WatchHistory {
		t.registry.Host.Emit(event.Event{Kind: event.HistoryThreshold, Topic: t.key(), Amount: int64(t.history.Len()), Limit: limit})
	}
}

func (t *Topic) enter(entry historyEntry) {
	t.history.push(entry)
	t.weigh(entry.Size())
	t.hold(entry.Received)
	t.newest.Store(entry.Received)
}

func (t *Topic) weigh(change int) {
	t.historyBytes += int64(change)
	t.account.Set(t.registry.Histories, t.historyBytes)
}

// admitToHistory lets a message replace one that is no smaller, whatever the budget says.
func (t *Topic) admitToHistory(m *qos.Message) error {
	budget, growth := t.registry.Histories, m.Size()
	if !budget.IsSpent(int64(growth)) || t.settings.History == 0 {
		return nil
	}
	if t.dropExpired(); int64(t.history.Len()) >= t.settings.History {
		growth -= t.history.Front().Size()
	}
	if growth > 0 && budget.IsSpent(int64(growth)) {
		return qos.ErrOverflowBytes.Errorf("all histories together have %d bytes, their limit (limits.historyBytes)", budget.Limit)
	}
	return nil
}

// trimHistory spares the work that is in progress, which may yet come back.
func (t *Topic) trimHistory(limit int64) {
	if int64(t.history.Len()) > limit {
		t.dropExpired()
	}
	for spared := 0; int64(t.history.Len()-spared) > limit; {
		if t.history.At(spared).taken {
			spared++
		} else if entry := t.removeAt(spared); t.settings.WorkQueue {
			t.deadLetterWork(entry.Message, errPushedOut)
		}
	}
}

func (t *Topic) deadLetterWork(m *qos.Message, cause error) {
	t.registry.Host.DeadLetter(callback.NewEntry(m), "/node/"+t.registry.Node+"/topic/"+t.key().OID, cause)
}

// clearHistory returns the number of messages that it removed.
func (t *Topic) clearHistory() int {
	t.dropExpired()
	n := t.history.Len()
	for t.history.Len() > 0 {
		t.removeAt(0)
	}
	return n
}

func (t *Topic) removeAt(i int) historyEntry {
	entry := t.history.Remove(i)
	t.removed(entry)
	if t.history.Len() == 0 {
		t.history.nextExpiry, t.history.unordered = 0, false
		t.newest.Store(0)
	} else if i == t.history.Len() {
		t.newest.Store(t.history.Back().Received)
	}
	return entry
}

func (t *Topic) removed(entry historyEntry) {
	t.release(entry.Received)
	t.weigh(-entry.Size())
	if entry.QoS.Persistent {
		t.registry.Store.RemoveHistory(entry.Received)
	}
}

// dropExpired comes before every look at the history.
func (t *Topic) dropExpired() {
	h := &t.history
	if h.nextExpiry == 0 {
		return
	}
	now := time.Now().UnixNano()
	expired := func(e historyEntry) bool { return e.Expires() != 0 && e.Expires() <= now }
	switch {
	case now < h.nextExpiry:
	case h.unordered:
		entries := h.AppendToSlice(nil)
		*h = history{}
		t.newest.Store(0)
		for _, entry := range entries {
			if expired(entry) {
				t.removed(entry)
			} else {
				h.push(entry)
				t.newest.Store(entry.Received)
			}
		}
	default:
		for h.Len() > 0 && expired(h.Front()) {
			t.removeAt(0)
		}
		if h.Len() > 0 {
			h.nextExpiry = h.Front().Expires()
		}
	}
}

// latest returns the messages that a get or an initial update asks for.
func (t *Topic) latest(choice qos.History) []*qos.Message {
	t.dropExpired()
	n := int64(t.history.Len())
	if choice.Entries >= 0 {
		n = min(n, choice.Entries)
	}
	messages := make([]*qos.Message, n)
	for i := range messages {
		messages[i] = t.history.At(t.history.Len() - 1 - i).Message
	}
	if choice.OldestFirst {
		slices.Reverse(messages)
	}
	return messages
}
