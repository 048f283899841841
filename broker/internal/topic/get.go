package topic

import (
	"math"
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// pageBytes bounds what a get reads from the disk while it holds a topic's lock, apart from the first message.
const pageBytes = 1 << 20

// result is the answer to a get, as it grows.
type result struct {
	identity  *auth.Identity
	selection qos.Selection
	filters   *filter.Chain
	limit     ResultLimit

	updates []qos.Update
	bytes   int64
}

// ResultLimit bounds the messages that one call returns.
type ResultLimit struct {
	// Bytes bounds their size, and Memory what they take in memory. Only Memory may be 0 for no limit.
	Bytes, Memory int64
}

// messageOverhead is roughly what a message in a result takes in memory beyond its size.
const messageOverhead = 1 << 10

// check returns the error for a result beyond the limit. Memory always has room for one message.
func (l ResultLimit) check(count int, bytes int64) error {
	if bytes > l.Bytes {
		return qos.ErrOverflowBytes.Errorf("the result has more than %d bytes (limits.resultBytes); ask for less", l.Bytes)
	}
	if l.Memory > 0 && count > 1 && bytes+int64(count)*messageOverhead > l.Memory {
		return qos.ErrOverflowBytes.Errorf("the result takes more than %d bytes, its share of limits.memory; ask for less", l.Memory)
	}
	return nil
}

// Get returns messages from the history of each topic that a query selects. It
// chooses the entries first and filters them afterwards.
func (r *Registry) Get(
	identity *auth.Identity, query qos.Query, selection qos.Selection, limit ResultLimit,
) ([]qos.Update, error) {
	if err := filter.RefuseMistakes(selection.Filters); err != nil {
		return nil, err
	}
	filters, err := r.compileFilters(selection.Filters)
	if err != nil {
		return nil, err
	}
	topics, err := r.permitted(identity, auth.Get, query)
	if err != nil {
		return nil, err
	}
	found := result{identity: identity, selection: selection, filters: filters, limit: limit}
	for _, t := range topics {
		if err := found.addTopic(t); err != nil {
			return nil, err
		}
	}
	return found.updates, nil
}

func (r *result) addTopic(t *Topic) error {
	first := len(r.updates)
	wanted := r.selection.History.Entries
	if wanted < 0 {
		wanted = math.MaxInt64
	}
	for before := int64(math.MaxInt64); wanted > 0; {
		page, err := t.pageBefore(before, wanted)
		if err != nil {
			return err
		}
		if len(page) == 0 {
			break
		}
		for _, m := range page {
			if err := r.add(m); err != nil {
				return err
			}
		}
		before = page[len(page)-1].ID
		wanted -= int64(len(page))
	}
	if t.isReadonly() {
		for i := first; i < len(r.updates); i++ {
			r.updates[i].Readonly = true
		}
	}
	if r.selection.History.OldestFirst {
		slices.Reverse(r.updates[first:])
	}
	return nil
}

func (t *Topic) isReadonly() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.settings.Readonly
}

func (r *result) add(m *qos.Message) error {
	if !mayGet(r.identity, m) {
		return nil
	}
	if pass, err := r.filters.Pass(m); !pass {
		return err
	}
	if r.selection.NoContent && m.QoS.Persistent { // or the result would hold all content in memory
		m = &qos.Message{Unit: qos.Unit{Key: m.Key, QoS: m.QoS}, Sender: m.Sender, Received: m.Received, ID: m.ID, About: m.About}
	}
	update := qos.Update{Message: m, NoContent: r.selection.NoContent, NoMeta: r.selection.NoMeta}
	r.bytes += int64(m.Size() - len(m.Content) + len(update.Body()))
	if err := r.limit.check(len(r.updates)+1, r.bytes); err != nil {
		return err
	}
	r.updates = append(r.updates, update)
	return nil
}

func mayGet(identity *auth.Identity, m *qos.Message) bool {
	return m.About == nil || identity.May(auth.Get, m.About)
}

// pageBefore returns up to count messages of the history whose ids are below one, newest first.
func (t *Topic) pageBefore(id, count int64) (page []*qos.Message, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropExpired()
	for read := 0; int64(len(page)) < count && read < pageBytes; {
		item, found := t.history.Before(id)
		if !found {
			break
		}
		m, err := t.messageOf(item)
		if err != nil {
			return nil, err
		}
		if item.IsPersistent() {
			read += int(item.Size) + readCost
		}
		page = append(page, m)
		id = item.ID
	}
	return page, nil
}

// readCost is what each read counts against pageBytes, which bounds their number.
const readCost = 4 << 10

// Take returns history entries, newest first, and may consume them. The limit may be exceeded by the first.
func (t *Topic) Take(
	w *work.Unit, identity *auth.Identity, maxEntries int64, limit ResultLimit, consume bool,
) (updates []qos.Update, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.reconsider()
	t.dropExpired()
	var bytes int64
	for before := int64(math.MaxInt64); int64(len(updates)) < maxEntries; {
		item, found := t.history.Before(before)
		if !found {
			break
		}
		before = item.ID
		if consume && item.Is(backlog.Taken) {
			continue
		}
		m, err := t.messageOf(item)
		if err != nil && len(updates) == 0 { // else what is consumed must reach the caller
			return nil, err
		}
		if err != nil {
			break
		}
		if !mayGet(identity, m) {
			continue
		}
		bytes += int64(item.Size)
		if len(updates) > 0 && limit.check(len(updates)+1, bytes) != nil {
			break
		}
		updates = append(updates, qos.Update{Message: m})
		if consume {
			t.finish(item)
		}
		if consume && item.IsPersistent() {
			w.NeedCommit()
		}
	}
	return updates, nil
}
