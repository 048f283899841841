package persistence

import (
	"errors"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// Snapshot is the stored state without the queues, each list oldest first.
type Snapshot struct {
	Sessions      []Session
	Subscriptions []Subscription
	Topics        []Topic
	History       []HistoryEntry
	Locks         []Lock
	// Fence is at least the highest sequence that any lock has had.
	Fence int64
	// Latest is the highest time in the store. The clock must go on from there.
	Latest int64
}

// Load reads the stored state.
func (s *Store) Load() (snapshot Snapshot, err error) {
	err = s.read(func(db *database) error {
		var errs [7]error
		snapshot.Sessions, errs[0] = db.sessions()
		snapshot.Subscriptions, errs[1] = db.subscriptions()
		snapshot.Topics, errs[2] = db.topics()
		snapshot.History, errs[3] = db.messages("WHERE in_history ORDER BY received")
		errs[4] = db.value(`SELECT coalesce(max(time), 0) FROM (
			SELECT max(received) AS time FROM messages UNION ALL SELECT max(queued) FROM entries UNION ALL
			SELECT max(created) FROM sessions UNION ALL SELECT max(created) FROM subscriptions UNION ALL
			SELECT max(created) FROM topics)`, &snapshot.Latest)
		snapshot.Locks, errs[5] = db.locks()
		snapshot.Fence, errs[6] = db.counter(fenceCounter)
		return errors.Join(errs[:]...)
	})
	return snapshot, err
}

// Entries visits the entries of all queues in the order of queueing, without
// loading their messages. Visit may change the store but not wait for it.
func (s *Store) Entries(visit func(Entry)) error {
	return s.read(func(db *database) error {
		var e Entry
		var options string
		return db.each(`SELECT message, queued, login, session_id, subscription, options, priority, size, entries.attempts, oid,
			iif(instr(qos, 'forceDestroy'), qos, '') FROM entries JOIN messages ON received = message ORDER BY queued`, nil,
			[]any{&e.Message, &e.Queued, &e.Receiver.Login, &e.Receiver.ID, &e.Subscription,
				&e.Options, &e.Priority, &e.Size, &e.Attempts, &e.OID, &options},
			func() (err error) {
				if e.DestroyAt = 0; options != "" { // which is selected only if the entry may expire in its queue
					m := qos.Message{Received: e.Message}
					if m.QoS, err = reader.Publish(options); err != nil {
						return err
					}
					e.DestroyAt = m.DestroyAt()
				}
				visit(e)
				return nil
			})
	})
}

// Messages reads messages by their arrival times. Those that the store does not
// hold are missing from the result.
func (s *Store) Messages(received []int64) (map[int64]*qos.Message, error) {
	messages := make(map[int64]*qos.Message, len(received))
	return messages, s.read(func(db *database) error {
		found, err := db.messages("WHERE received IN (SELECT value FROM json_each(?))", toJSON(received))
		for _, entry := range found {
			messages[entry.Message.Received] = entry.Message
		}
		for _, m := range s.unsaved.messages {
			if m != nil && slices.Contains(received, m.Received) {
				messages[m.Received] = m
			}
		}
		return err
	})
}

// read has the writer run a query after its next transaction. So the query sees
// all changes made so far, unless the disk has refused them, and never holds
// the log open against a checkpoint.
func (s *Store) read(query func(*database) error) error {
	err := errClosed
	commit := s.collect(func(c *Commit) { c.reads = append(c.reads, func(db *database) { err = query(db) }) })
	if <-commit.done; err != nil {
		return qos.ErrStoreUnavailable.Errorf("the store cannot be read: %v", err)
	}
	return nil
}
