package handover

import (
	"maps"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

const (
	// partKind names the rows that hold a [State].
	partKind = "state"
	// partBytes is about the size of a row, and so of the memory that writing takes.
	partBytes = 1 << 20
	// itemBytes is about the size of an item without its content.
	itemBytes = 128
)

// Writer stores a state in parts. The caller appends an item to one of the lists, and then calls [Writer.Added].
type Writer struct {
	// State is the part that is not stored yet.
	State
	store *persistence.Store
	// written has the ids of the messages so far.
	written map[int64]bool
	// bytes is about the size of that part.
	bytes int
	// err is the first failure, after which nothing more is stored.
	err error
}

// NewWriter returns a writer, which must be closed.
func NewWriter(store *persistence.Store) *Writer {
	return &Writer{store: store, written: make(map[int64]bool)}
}

// Message adds a message unless it is there already, and returns its id.
// It must be called before the item that names the message is added.
func (w *Writer) Message(m *qos.Message) int64 {
	if !w.written[m.ID] {
		w.written[m.ID] = true
		w.Messages = append(w.Messages, persistence.Plain(m))
		w.bytes += m.Size() + itemBytes
	}
	return m.ID
}

// Added counts an item that the caller has appended, and stores the part if that is large enough.
func (w *Writer) Added() {
	w.bytes += itemBytes
	if w.bytes >= partBytes {
		w.flush()
	}
}

// flush stores the present part, and begins the next.
func (w *Writer) flush() {
	if w.err == nil {
		w.err = w.storePart()
	}
	w.State = State{}
	w.bytes = 0
}

// storePart waits for the commit, so that only one part is in memory at a time.
func (w *Writer) storePart() error {
	if err := w.store.PutHandover(partKind, w.State); err != nil {
		return err
	}
	return w.store.Commit().Wait()
}

// Close stores the last part with the highest id of the leader's clock, and returns once all parts are safe.
func (w *Writer) Close(lastID int64) error {
	w.LastID = lastID
	w.flush()
	return w.err
}

// Received is all parts of a state together, as the successor has them. Its messages come from [Received.Message].
type Received struct {
	State
	// HasParts is set if there is any part at all.
	HasParts bool
	messages map[int64]*qos.Message
}

// IsComplete reports whether the leader has stored its last part too.
func (r *Received) IsComplete() bool { return r.LastID != 0 }

// Message returns a message that an item names.
func (r *Received) Message(id int64) *qos.Message { return r.messages[id] }

// HighestID returns an id that none in the state exceeds.
func (r *Received) HighestID() int64 {
	highest := r.LastID
	for id := range r.messages {
		highest = max(highest, id)
	}
	for _, t := range r.Topics {
		highest = max(highest, t.Created)
	}
	return highest
}

// Read returns the parts that the store has, which may be none.
func Read(store *persistence.Store) (*Received, error) {
	r := &Received{messages: make(map[int64]*qos.Message)}
	r.MaxSessions = make(map[string]int64)
	r.Properties = make(map[string]string)
	err := persistence.Handover(store, partKind, r.add)
	return r, err
}

// add merges the next part in.
func (r *Received) add(part State) error {
	for _, plain := range part.Messages {
		m, err := plain.Message()
		if err != nil {
			return err
		}
		r.messages[m.ID] = m
	}
	r.HasParts = true
	r.LastID = part.LastID
	r.Topics = append(r.Topics, part.Topics...)
	r.History = append(r.History, part.History...)
	r.Entries = append(r.Entries, part.Entries...)
	r.Dead = append(r.Dead, part.Dead...)
	r.Requests = append(r.Requests, part.Requests...)
	r.Visitors = append(r.Visitors, part.Visitors...)
	r.Sessions = append(r.Sessions, part.Sessions...)
	r.Mailboxes = append(r.Mailboxes, part.Mailboxes...)
	maps.Copy(r.MaxSessions, part.MaxSessions)
	maps.Copy(r.Properties, part.Properties)
	return nil
}
