package persistence

import (
	"database/sql"

	"github.com/xbroker/xbroker/qos"
)

// Dead is a message that one receiver has not got.
type Dead struct {
	// ID orders the dead messages, and Message is the id of the message itself.
	ID, Message int64
	// Died is in Unix nanoseconds.
	Died int64
	// Topic has the oid and the domain, and About is as in [qos.Message.About].
	// The store takes the oid and About from the message itself.
	Topic qos.Key
	About *qos.Key
	// Receiver is a relative name, such as client/ida/1 or topic/jobs.
	Receiver, Reason string
	// These are what it takes to queue the message again.
	Subscription string
	Options      Options
	Attempts     int
	Size         int
}

// Origin is the place that a dead message leaves. The zero value is none.
type Origin struct {
	// Queued is the [EntryID.Queued] of a queue's entry.
	Queued int64
	// History is set for a job of a work queue.
	History bool
}

// AddDead stores a dead message, in the commit that takes it from its place. The
// message may be nil if that place keeps it in the store.
func (s *Store) AddDead(d Dead, m *qos.Message, from Origin) {
	s.enqueueWith(m, func(db *database) error {
		if err := db.putMessage(m, false); err != nil {
			return err
		}
		err := db.exec(putDead, d.ID, d.Message, d.Died, d.Topic.OID, d.Topic.Domain,
			d.Receiver, d.Subscription, int64(d.Options), d.Attempts, d.Size, d.Reason)
		switch {
		case err != nil:
			return err
		case from.Queued != 0:
			return db.exec(deleteEntry, d.Message, from.Queued)
		case from.History:
			return db.exec(leaveHistory, d.Message)
		default:
			return nil
		}
	})
}

// RemoveDead removes a dead message, and the message itself if nothing else refers to it.
func (s *Store) RemoveDead(d Dead) {
	id, message := d.ID, d.Message
	s.enqueue(func(db *database) error {
		if err := db.exec(deleteDead, id); err != nil {
			return err
		}
		_, err := db.deleteMessage(deleteUnusedMessage, message)
		return err
	})
}

// DeadAfter returns up to limit committed dead messages whose ids are above id, oldest first.
func (s *Store) DeadAfter(id int64, limit int) (found []Dead, err error) {
	const query = `SELECT id, message, died, topic, domain, about, receiver, subscription, options, attempts,
		size, reason FROM dead WHERE id > ? ORDER BY id LIMIT ?`
	err = s.readers.each(query, []any{id, limit}, func(rows *sql.Rows) error {
		d, err := scanDead(rows)
		found = append(found, d)
		return err
	})
	return found, err
}

func scanDead(rows *sql.Rows) (d Dead, err error) {
	var about string
	err = rows.Scan(&d.ID, &d.Message, &d.Died, &d.Topic.OID, &d.Topic.Domain, &about,
		&d.Receiver, &d.Subscription, &d.Options, &d.Attempts, &d.Size, &d.Reason)
	if err != nil {
		return d, err
	}
	d.About, _ = parseAbout(about) // a damaged message must still be listed and dropped; nobody can read it
	return d, nil
}

// CountDead returns the number of the committed dead messages, and the sum of their sizes.
func (s *Store) CountDead() (count, bytes int64, err error) {
	err = s.readers.row("SELECT count(*), coalesce(sum(size), 0) FROM dead", &count, &bytes)
	return count, bytes, err
}
