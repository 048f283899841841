package persistence

import (
	"database/sql"
	"errors"

	"github.com/xbroker/xbroker/qos"
)

// Topic is a topic that has had a persistent publish.
type Topic struct {
	Key      qos.Key
	Settings qos.Topic
	Created  int64
	Creator  string
}

// PutTopic adds or replaces a topic.
func (s *Store) PutTopic(t Topic) {
	s.enqueue(func(db *database) error {
		settings := qos.NewPublish()
		settings.Topic = &t.Settings
		return db.exec(putTopic, t.Key.OID, t.Created, t.Creator, t.Key.XML(), settings.XML())
	})
}

// DeleteTopic removes a topic whose history has been removed.
func (s *Store) DeleteTopic(oid string) {
	s.enqueue(func(db *database) error { return db.exec(deleteTopic, oid) })
}

// Topics visits the topics, oldest first.
func (s *Store) Topics(visit func(Topic)) error {
	const query = "SELECT created, creator, key, qos, format IS NULL FROM topics ORDER BY created"
	return visitAll(s.readers, query, scanTopic, visit)
}

func scanTopic(rows *sql.Rows) (t Topic, err error) {
	var key, settings string
	var isFormatOne bool
	if err := rows.Scan(&t.Created, &t.Creator, &key, &settings, &isFormatOne); err != nil {
		return t, err
	}
	unit, err := reader.Unit(key, nil, settings)
	if err != nil {
		return t, err
	}
	if unit.QoS.Topic == nil {
		return t, errors.New("a topic has no settings")
	}
	t.Key = unit.Key
	t.Settings = *unit.QoS.Topic
	if isFormatOne { // which spelled the standard history out, stated or not
		t.Settings.HistoryStated = false
	}
	return t, nil
}
