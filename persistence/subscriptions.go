package persistence

import (
	"database/sql"
	"encoding/json"

	"github.com/xbroker/xbroker/qos"
)

// Subscription is a persistent subscription, identified by its first three fields.
type Subscription struct {
	Session qos.SessionName
	ID      string
	Query   qos.Query
	QoS     qos.Subscribe
	Created int64
	// Holds counts the unSubscribes that it takes to end the subscription.
	Holds int
	// LeftOut lists the topics that the query selects but the client has left.
	LeftOut []string
}

// PutSubscription adds or replaces a subscription.
func (s *Store) PutSubscription(sub Subscription) {
	s.enqueue(func(db *database) error {
		return db.exec(putSubscription, sub.Session.Login, sub.Session.ID,
			sub.ID, sub.Created, sub.Query.XML(), sub.QoS.XML(), sub.Holds, toJSON(sub.LeftOut))
	})
}

// DeleteSubscription removes a subscription.
func (s *Store) DeleteSubscription(session qos.SessionName, id string, query qos.Query) {
	s.enqueue(func(db *database) error {
		return db.exec(deleteSubscription, session.Login, session.ID, id, query.XML())
	})
}

// Subscriptions visits the subscriptions, oldest first.
func (s *Store) Subscriptions(visit func(Subscription)) error {
	const query = `SELECT login, session_id, id, created, query, qos, holds, left_out
		FROM subscriptions ORDER BY created`
	return visitAll(s.readers, query, scanSubscription, visit)
}

func scanSubscription(rows *sql.Rows) (s Subscription, err error) {
	var query, options string
	var leftOut sql.RawBytes
	err = rows.Scan(&s.Session.Login, &s.Session.ID, &s.ID, &s.Created, &query, &options, &s.Holds, &leftOut)
	if err != nil {
		return s, err
	}
	s.Query, err = reader.Query(query)
	if err != nil {
		return s, err
	}
	s.QoS, err = reader.Subscribe(options)
	if err != nil {
		return s, err
	}
	return s, json.Unmarshal(leftOut, &s.LeftOut)
}
