package persistence

import "github.com/xbroker/xbroker/qos"

// EntryID identifies an entry of a queue.
type EntryID struct {
	// Message is the message's arrival time, and Queued the entry's own.
	Message, Queued int64
}

// Options are the switches of an entry. The values are part of the file format.
type Options uint8

// The switches, named after those of an update.
const (
	Oneway Options = 1 << iota
	NoContent
	NoMeta
	Initial
	NewestOnly
	ForSubject // addressed to the user as a whole
	Conflate
)

// Entry is a message's place in the queue of a session or a user.
type Entry struct {
	EntryID
	Receiver     qos.SessionName
	Subscription string
	Options      Options
	Priority     qos.Priority
	Size         int
	Attempts     int
	// OID is the message's topic, and DestroyAt as in [qos.Message.DestroyAt]. Only [Store.Entries] sets them.
	OID       string
	DestroyAt int64
}

// AddEntry stores an entry, and its message if that is not stored yet. The
// message may be nil if another entry keeps it in the store.
func (s *Store) AddEntry(e Entry, m *qos.Message) {
	s.enqueue(func(db *database) error {
		if m != nil {
			if err := db.putMessage(m, false); err != nil {
				return err
			}
		}
		return db.exec(putEntry, e.Message, e.Queued,
			e.Receiver.Login, e.Receiver.ID, e.Subscription, int64(e.Options), int64(e.Priority), e.Size, e.Attempts)
	}, m)
}

// SetAttempts records how often an entry was handed out.
func (s *Store) SetAttempts(id EntryID, attempts int) {
	s.enqueue(func(db *database) error {
		return db.exec(setEntryAttempts, attempts, id.Message, id.Queued)
	})
}

// RemoveEntry removes an entry, and its message if nothing else refers to it.
func (s *Store) RemoveEntry(id EntryID) {
	s.enqueue(func(db *database) error {
		db.lastMessage = 0
		if err := db.exec(deleteEntry, id.Message, id.Queued); err != nil {
			return err
		}
		return db.exec(deleteUnusedMessage, id.Message)
	})
}
