package persistence

import "github.com/xbroker/xbroker/qos"

// MaxMessageBytes leaves room below SQLite's limit for a row. A change that can
// never be written would hold up all that come after it.
const MaxMessageBytes = 990_000_000

func (db *database) putMessage(m *qos.Message, inHistory bool) error {
	if db.lastMessage == m.Received {
		return nil
	}
	about := ""
	if m.About != nil {
		about = qos.Key{OID: m.About.OID, Domain: m.About.Domain}.XML()
	}
	content := m.Content
	if content == nil {
		content = []byte{} // nil would be NULL
	}
	db.lastMessage = m.Received
	return db.exec(putMessage,
		m.Received, inHistory, m.Key.OID, m.Sender, about, m.Key.XML(), m.QoS.XML(), content)
}

// AddHistory stores a new message as part of its topic's history. It comes
// before any entry for that message.
func (s *Store) AddHistory(m *qos.Message) {
	s.enqueue(func(db *database) error { return db.putMessage(m, true) }, m)
}

// RemoveHistory takes a message out of the history. Queues may still hold it.
func (s *Store) RemoveHistory(message int64) {
	s.enqueue(func(db *database) error {
		db.lastMessage = 0
		deleted, err := db.change(deleteUnqueuedMessage, message)
		if deleted || err != nil {
			return err
		}
		return db.exec(leaveHistory, message)
	})
}

// SetWorkAttempts records how often a message of a work queue was handed out.
func (s *Store) SetWorkAttempts(message int64, attempts int) {
	s.enqueue(func(db *database) error {
		return db.exec(setWorkAttempts, attempts, message)
	})
}

// HistoryEntry is a message in a topic's history.
type HistoryEntry struct {
	Message  *qos.Message
	Attempts int
}

const messageColumns = "SELECT received, attempts, sender, about, key, qos, content FROM messages "

func (db *database) messages(condition string, args ...any) (all []HistoryEntry, err error) {
	var received int64
	var attempts int
	var sender, about, key, options string
	var content []byte
	err = db.each(messageColumns+condition, args, []any{&received, &attempts, &sender, &about, &key, &options, &content},
		func() (err error) {
			m := &qos.Message{Sender: sender, Received: received}
			if m.Unit, err = reader.Unit(key, content, options); err == nil && about != "" {
				m.About = new(qos.Key)
				*m.About, err = reader.Key(about)
			}
			all = append(all, HistoryEntry{m, attempts})
			return err
		})
	return all, err
}
