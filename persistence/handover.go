package persistence

import (
	"database/sql"

	"github.com/fxamacker/cbor/v2"

	"github.com/xbroker/xbroker/qos"
)

// PutHandover stores a part of what a leader leaves to its successor. The part is a plain struct.
func (s *Store) PutHandover(kind string, part any) error {
	encoded, err := cbor.Marshal(part)
	if err != nil {
		return err
	}
	s.enqueue(func(db *database) error { return db.exec(putHandover, kind, encoded) })
	return nil
}

// Handover visits the parts of one kind, in the order in which they were stored.
func Handover[T any](s *Store, kind string, visit func(T) error) error {
	const query = "SELECT record FROM handover WHERE kind = ? ORDER BY place"
	return s.readers.each(query, []any{kind}, func(rows *sql.Rows) error {
		var part T
		if err := scanEncoded(rows, &part); err != nil {
			return err
		}
		return visit(part)
	})
}

// DeleteHandover removes all parts.
func (s *Store) DeleteHandover() {
	s.enqueue(func(db *database) error { return db.exec(deleteHandover) })
}

// PlainMessage is a message as part of a plain struct.
type PlainMessage struct {
	ID, Received int64
	Sender       string
	About        *qos.Key
	Key          qos.Key
	QoS          string
	Content      []byte
}

// Plain returns the plain form of a message, which shares its content.
func Plain(m *qos.Message) PlainMessage {
	return PlainMessage{
		ID: m.ID, Received: m.Received, Sender: m.Sender, About: m.About,
		Key: m.Key, QoS: m.QoS.XML(), Content: m.Content,
	}
}

// Message undoes [Plain].
func (p PlainMessage) Message() (*qos.Message, error) {
	options, err := reader.Publish(p.QoS)
	if err != nil {
		return nil, err
	}
	unit := qos.Unit{Key: p.Key, Content: p.Content, QoS: options}
	return &qos.Message{Unit: unit, ID: p.ID, Received: p.Received, Sender: p.Sender, About: p.About}, nil
}
