package topic

import (
	"math"
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/filter"
	"github.com/xbroker/xbroker/qos"
)

const (
	// pageBytes bounds what a get reads from the disk while it holds a topic's lock, apart from the first message.
	pageBytes = 1 << 20
	// readCost is what each read counts against pageBytes beyond its size, which bounds their number.
	readCost = 4 << 10
	// messageOverhead is roughly what a message in a result takes in memory beyond its size.
	messageOverhead = 1 << 10
)

// ResultLimit bounds the messages that one call returns.
type ResultLimit struct {
	// Bytes bounds their size.
	Bytes int64
	// Memory bounds what they take in memory, but always has room for one. Zero is no limit.
	Memory int64
}

// check returns an error if so many messages of that size together exceed the limit.
func (l ResultLimit) check(count int, bytes int64) error {
	if bytes > l.Bytes {
		return qos.ErrOverflowBytes.Errorf(
			"the result has more than %d bytes (limits.resultBytes); ask for less", l.Bytes)
	}
	inMemory := bytes + int64(count)*messageOverhead
	if l.Memory > 0 && count > 1 && inMemory > l.Memory {
		return qos.ErrOverflowBytes.Errorf(
			"the result takes more than %d bytes, its share of limits.memory; ask for less", l.Memory)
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
	topics, err := r.findPermitted(identity, auth.Get, query)
	if err != nil {
		return nil, err
	}
	result := getResult{identity: identity, selection: selection, filters: filters, limit: limit}
	for _, t := range topics {
		if err := result.addTopic(t); err != nil {
			return nil, err
		}
	}
	return result.updates, nil
}

// getResult is the answer to a get, as it grows. Its methods need no lock.
type getResult struct {
	identity  *auth.Identity
	selection qos.Selection
	filters   *filter.Chain
	limit     ResultLimit

	updates []qos.Update
	bytes   int64
}

// addTopic adds the selected messages of a topic, in the order that is asked for.
func (r *getResult) addTopic(t *Topic) error {
	first := len(r.updates)
	if err := r.addNewestFirst(t); err != nil {
		return err
	}
	added := r.updates[first:]
	if t.isReadonly() {
		for i := range added {
			added[i].Readonly = true
		}
	}
	if r.selection.History.OldestFirst {
		slices.Reverse(added)
	}
	return nil
}

// addNewestFirst reads a history page by page, so that publishers get the topic's lock in between.
func (r *getResult) addNewestFirst(t *Topic) error {
	wanted := r.selection.History.Entries
	if wanted < 0 {
		wanted = math.MaxInt64
	}
	beforeID := int64(math.MaxInt64)
	for wanted > 0 {
		page, err := t.pageBefore(beforeID, wanted)
		if err != nil {
			return err
		}
		if len(page) == 0 {
			return nil
		}
		for _, m := range page {
			if err := r.add(m); err != nil {
				return err
			}
		}
		beforeID = page[len(page)-1].ID
		wanted -= int64(len(page))
	}
	return nil
}

// add adds a message if the rights and the filters let it through.
func (r *getResult) add(m *qos.Message) error {
	if !mayReadReport(r.identity, auth.Get, m) {
		return nil
	}
	if passes, err := r.filters.Pass(m); !passes {
		return err
	}
	if r.selection.NoContent && m.QoS.Persistent { // or the result would keep all stored content in memory
		m = withoutContent(m)
	}
	update := qos.Update{Message: m, NoContent: r.selection.NoContent, NoMeta: r.selection.NoMeta}
	r.bytes += int64(m.Size() - len(m.Content) + len(update.Body()))
	if err := r.limit.check(len(r.updates)+1, r.bytes); err != nil {
		return err
	}
	r.updates = append(r.updates, update)
	return nil
}

func withoutContent(m *qos.Message) *qos.Message {
	unit := qos.Unit{Key: m.Key, QoS: m.QoS}
	return &qos.Message{Unit: unit, Sender: m.Sender, Received: m.Received, ID: m.ID, About: m.About}
}

// isReadonly takes the topic's lock.
func (t *Topic) isReadonly() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.settings.Readonly
}

// pageBefore returns up to count messages of the history whose ids are below beforeID, newest first.
// It takes the topic's lock.
func (t *Topic) pageBefore(beforeID, count int64) ([]*qos.Message, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropExpired()
	var page []*qos.Message
	bytesRead := 0
	for int64(len(page)) < count && bytesRead < pageBytes {
		item, found := t.history.Before(beforeID)
		if !found {
			break
		}
		m, err := t.messageOf(item)
		if err != nil {
			return nil, err
		}
		if item.IsPersistent() {
			bytesRead += int(item.Size) + readCost
		}
		page = append(page, m)
		beforeID = item.ID
	}
	return page, nil
}
