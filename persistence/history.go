package persistence

import (
	"database/sql"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// AddHistory stores a new message as part of its topic's history. It comes
// before any entry for that message.
func (s *Store) AddHistory(m *qos.Message) {
	s.enqueueWith(m, func(db *database) error { return db.putMessage(m, true) })
}

// RemoveHistory takes a message out of the history. Queues may still hold it.
func (s *Store) RemoveHistory(message int64) {
	s.enqueue(func(db *database) error {
		deleted, err := db.deleteMessage(deleteUnqueuedMessage, message)
		if deleted || err != nil {
			return err
		}
		return db.exec(leaveHistory, message)
	})
}

// idsPerStatement bounds the size of a statement that takes many ids.
const idsPerStatement = 4096

// ClearHistory is RemoveHistory for many messages, at a small part of the memory. It keeps the slice.
func (s *Store) ClearHistory(messages []int64) {
	for ids := range slices.Chunk(messages, idsPerStatement) {
		s.enqueue(func(db *database) error {
			db.lastMessage = 0
			db.deleted = append(db.deleted, ids...)
			array := toJSON(ids)
			if err := db.exec(deleteUnqueuedMessages, array); err != nil {
				return err
			}
			return db.exec(leaveHistories, array)
		})
	}
}

// SetWorkAttempts records how often a message of a work queue was handed out.
func (s *Store) SetWorkAttempts(message int64, attempts int) {
	s.enqueue(func(db *database) error {
		return db.exec(setWorkAttempts, attempts, message)
	})
}

// HistoryEntry is a message in a topic's history.
type HistoryEntry struct {
	Header
	// Attempts counts how often a job has been handed out.
	Attempts int
}

// History visits the entries of all histories, oldest first.
func (s *Store) History(visit func(HistoryEntry)) error {
	const query = "SELECT " + headerColumns + `, attempts
		FROM messages INDEXED BY headers WHERE in_history ORDER BY received`
	return visitAll(s.readers, query, scanHistoryEntry, visit)
}

func scanHistoryEntry(rows *sql.Rows) (e HistoryEntry, err error) {
	err = scanHeader(rows, &e.Header, &e.Attempts)
	return e, err
}
