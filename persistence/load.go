package persistence

import (
	"errors"
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// Snapshot is the stored state without the queues, each list oldest first.
type Snapshot struct {
	Sessions      []Session
	Subscriptions []Subscription
	Topics        []Topic
	History       []HistoryEntry
	// Latest is the highest time in the store. The clock must go on from there.
	Latest int64
}

// Load reads the stored state.
func (s *Store) Load() (snapshot Snapshot, err error) {
	err = s.read(func(db *database) error {
		var errs [5]error
		snapshot.Sessions, errs[0] = db.sessions()
		snapshot.Subscriptions, errs[1] = db.subscriptions()
		snapshot.Topics, errs[2] = db.topics()
		snapshot.History, errs[3] = db.messages("WHERE in_history ORDER BY received")
		errs[4] = db.value(`SELECT coalesce(max(time), 0) FROM (
			SELECT max(received) AS time FROM messages UNION ALL SELECT max(queued) FROM entries UNION ALL
			SELECT max(created) FROM sessions UNION ALL SELECT max(created) FROM subscriptions UNION ALL
			SELECT max(created) FROM topics)`, &snapshot.Latest)
		return errors.Join(errs[:]...)
	})
	return snapshot, err
}

// Entries visits the entries of all queues in the order of queueing, without
// reading their messages. Visit may change the store but not wait for it.
func (s *Store) Entries(visit func(Entry)) error {
	return s.read(func(db *database) error {
		var e Entry
		return db.each(`SELECT message, queued, login, session_id, subscription, options, priority, size, entries.attempts, oid
			FROM entries JOIN messages ON received = message ORDER BY queued`, nil,
			[]any{&e.Message, &e.Queued, &e.Receiver.Login, &e.Receiver.ID, &e.Subscription,
				&e.Options, &e.Priority, &e.Size, &e.Attempts, &e.OID},
			func() error { visit(e); return nil })
	})
}

// Messages reads messages by their arrival times. Those that the store does not
// hold are missing from the result.
func (s *Store) Messages(received []int64) (map[int64]*qos.Message, error) {
	messages := make(map[int64]*qos.Message, len(received))
	return messages, s.read(func(db *database) error {
		for _, id := range received {
			found, err := db.messages("WHERE received = ?", id)
			if err != nil {
				return err
			}
			for _, entry := range found {
				messages[id] = entry.Message
			}
		}
		return nil
	})
}

// read has the writer run a query, which so sees all changes made so far and
// never holds the log open against a checkpoint.
func (s *Store) read(query func(*database) error) error {
	if err := s.Err(); err != nil {
		return err
	}
	// The writer repeats a failed transaction; by then the caller has left.
	var once sync.Once
	var queryErr error
	commitErr := s.enqueue(func(db *database) error {
		once.Do(func() { queryErr = query(db) })
		return nil
	}).Wait()
	once.Do(func() { queryErr = commitErr })
	if queryErr != nil {
		return qos.ErrStoreUnavailable.Errorf("the store cannot be read: %v", queryErr)
	}
	return nil
}
