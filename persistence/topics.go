package persistence

import (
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

func (db *database) topics() (all []Topic, err error) {
	var t Topic
	var key, settings string
	err = db.each("SELECT created, creator, key, qos FROM topics ORDER BY created", nil,
		[]any{&t.Created, &t.Creator, &key, &settings},
		func() error {
			unit, err := reader.Unit(key, nil, settings)
			if err != nil {
				return err
			}
			if unit.QoS.Topic == nil {
				return errors.New("a topic has no settings")
			}
			t.Key, t.Settings = unit.Key, *unit.QoS.Topic
			all = append(all, t)
			return nil
		})
	return all, err
}
