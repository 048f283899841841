package persistence

import (
	"cmp"
	"database/sql"
	"slices"
	"strings"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// MaxMessageBytes leaves room below SQLite's limit for a row. A change that can
// never be written would hold up all that come after it.
const MaxMessageBytes = 990_000_000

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

// Message returns a message from the cache or else from the disk, and nil if the
// store does not hold it. It sees all changes that have added one, and never waits for the writer.
// After [qos.ErrDamagedMessage] another try is of no use.
func (s *Store) Message(id int64) (*qos.Message, error) {
	if m := s.cache.get(id); m != nil {
		return m, nil
	}
	var m *qos.Message
	const query = "SELECT coalesce(arrived, received), sender, about, key, qos, content FROM messages WHERE received = ?"
	var unparsable error
	err := s.readers.each(query, []any{id}, func(rows *sql.Rows) error {
		m, unparsable = scanMessage(rows)
		return nil
	})
	if unparsable != nil || isCorruption(err) {
		return nil, qos.ErrDamagedMessage.Errorf("the stored message is damaged: %v", cmp.Or(unparsable, err))
	}
	if err != nil || m == nil {
		return nil, err
	}
	m.ID = id
	s.cache.add(m)
	return m, nil
}

// isCorruption goes by SQLite's text, since a build without cgo lacks its codes.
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

// Header is what is known of a stored message without reading its content.
type Header struct {
	ID  int64
	OID string
	// Received is the arrival in Unix nanoseconds.
	Received int64
	Size     int
	Priority qos.Priority
	// LifeTime is 0 for a message that never expires.
	LifeTime     time.Duration
	ForceDestroy bool
	// IsReport is set if the message tells of another topic, as in [qos.Message.About].
	IsReport bool
}

func headerOf(m *qos.Message) Header {
	h := Header{
		ID: m.ID, OID: m.Key.OID, Received: m.Received, Size: m.Size(),
		Priority: m.QoS.Priority, IsReport: m.About != nil,
	}
	h.setExpiration(m.QoS.Expiration)
	return h
}

func (h *Header) setExpiration(e *qos.Expiration) {
	if e != nil && e.LifeTime > 0 {
		h.LifeTime = e.LifeTime
		h.ForceDestroy = e.ForceDestroy
	}
}

// Expires returns the Unix nanoseconds at which the message expires, or 0. One that
// a wrong clock has dated after now has its life time from now on.
func (h Header) Expires(now time.Time) int64 {
	if h.LifeTime == 0 {
		return 0
	}
	return min(h.Received, now.UnixNano()) + int64(h.LifeTime)
}

// headerColumns come from the index headers. Only for a row of format 1 do they
// need the table, and even then not the content.
const headerColumns = `received, oid, about <> '', coalesce(arrived, received),
	coalesce(messages.size, length(content) + octet_length(key)), coalesce(messages.priority, 0),
	coalesce(life_time, 0), coalesce(force_destroy, 0), iif(arrived IS NULL, qos, '')`

// scanHeader reads a row that starts with headerColumns.
func scanHeader(rows *sql.Rows, h *Header, more ...any) error {
	var formatOneQoS string
	columns := []any{&h.ID, &h.OID, &h.IsReport, &h.Received, &h.Size, &h.Priority, &h.LifeTime, &h.ForceDestroy, &formatOneQoS}
	err := rows.Scan(append(columns, more...)...)
	if err != nil || formatOneQoS == "" {
		return err
	}
	options, err := reader.Publish(formatOneQoS)
	if err != nil {
		return err
	}
	h.Priority = options.Priority
	h.setExpiration(options.Expiration)
	return nil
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
