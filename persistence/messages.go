package persistence

import (
	"database/sql"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

// MaxMessageBytes leaves room below SQLite's limit for a row. A change that can
// never be written would hold up all that come after it.
const MaxMessageBytes = 990_000_000

// putMessage writes a message's row unless it has one. It accepts nil.
func (db *database) putMessage(m *qos.Message, inHistory bool) error {
	if m == nil || db.lastMessage == m.ID {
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
	db.lastMessage = m.ID
	h := headerOf(m)
	return db.exec(putMessage, m.ID, inHistory, m.Key.OID, m.Sender, about, m.Key.XML(), m.QoS.XML(), content,
		h.Received, h.Size, int64(h.Priority), int64(h.LifeTime), h.ForceDestroy)
}

// deleteMessage runs a statement that deletes a message if nothing keeps it, and reports whether it has.
func (db *database) deleteMessage(unlessKept statement, id int64) (bool, error) {
	deleted, err := db.change(unlessKept, id)
	if deleted {
		db.lastMessage = 0
		db.deleted = append(db.deleted, id)
	}
	return deleted, err
}

// Message returns a message from the cache or else from the disk, and nil if the
// store does not hold it. It sees all changes that have added one, and never waits for the writer.
// After [qos.ErrDamagedMessage] another try is of no use.
func (s *Store) Message(id int64) (*qos.Message, error) {
	if m := s.cache.get(id); m != nil {
		return m, nil
	}
	m, err := s.readMessage(id)
	if err != nil || m == nil {
		return nil, err
	}
	m.ID = id
	s.cache.add(m)
	return m, nil
}

func (s *Store) readMessage(id int64) (*qos.Message, error) {
	const query = `SELECT coalesce(arrived, received), sender, about, key, qos, content
		FROM messages WHERE received = ?`
	var m *qos.Message
	var damage error
	err := s.readers.each(query, []any{id}, func(rows *sql.Rows) error {
		m, damage = scanMessage(rows)
		return nil
	})
	if damage == nil && isCorruption(err) {
		damage = err
	}
	if damage != nil {
		return nil, qos.ErrDamagedMessage.Errorf("the stored message is damaged: %v", damage)
	}
	return m, err
}

// isCorruption reports whether SQLite has found the file damaged.
// It goes by the text, since a build without cgo lacks the codes.
func isCorruption(err error) bool {
	return err != nil && strings.Contains(err.Error(), "database disk image is malformed")
}

func scanMessage(rows *sql.Rows) (*qos.Message, error) {
	m := new(qos.Message)
	var about, key, options string
	var content []byte
	err := rows.Scan(&m.Received, &m.Sender, &about, &key, &options, &content)
	if err != nil {
		return nil, err
	}
	m.Unit, err = reader.Unit(key, content, options)
	if err != nil {
		return nil, err
	}
	m.About, err = parseAbout(about)
	return m, err
}

// parseAbout returns nil for a message that tells of no other topic.
func parseAbout(text string) (*qos.Key, error) {
	if text == "" {
		return nil, nil
	}
	key, err := reader.Key(text)
	return &key, err
}
