package persistence

import (
	"encoding/json"
	"errors"
	"net/netip"

	"github.com/xbroker/xbroker/qos"
)

// reader reads what the store wrote, whatever limits and defaults clients have now.
var reader = qos.NewLenientReader()

// toJSON takes strings and numbers, which never fail.
func toJSON(v any) string {
	encoded, _ := json.Marshal(v)
	return string(encoded)
}

// Session is a persistent session. Neither its password nor its secret is stored.
type Session struct {
	// QoS holds the values in force, with the session's name.
	QoS        qos.Connect
	Created    int64
	SecretHash []byte
	// Source is the authenticator that has admitted the principal.
	Principal, Source string
	Origin            netip.Addr
	// Tunnelled marks a callback that ran through the client's own connection.
	Tunnelled  bool
	Properties map[string]string
	// Handles has the paths whose requests it receives.
	Handles []string
}

// PutSession adds or replaces a session.
func (s *Store) PutSession(session Session) {
	session.QoS.Credentials, session.QoS.Secret = nil, ""
	s.enqueue(func(db *database) error {
		origin, _ := session.Origin.MarshalText() // never fails
		return db.exec(putSession,
			session.QoS.Name.Login, session.QoS.Name.ID, session.Created, session.SecretHash,
			session.Principal, session.Source, string(origin), session.Tunnelled, session.QoS.XML(), toJSON(session.Properties), toJSON(session.Handles))
	})
}

// DeleteSession removes a session and its subscriptions.
func (s *Store) DeleteSession(name qos.SessionName) {
	s.enqueue(func(db *database) error {
		if err := db.exec(deleteSubscriptions, name.Login, name.ID); err != nil {
			return err
		}
		return db.exec(deleteSession, name.Login, name.ID)
	})
}

func (db *database) sessions() (all []Session, err error) {
	var s Session
	var name qos.SessionName
	var origin, properties, handles []byte
	var text string
	err = db.each("SELECT login, id, created, secret_hash, principal, source, origin, tunnelled, qos, properties, handles FROM sessions ORDER BY created", nil,
		[]any{&name.Login, &name.ID, &s.Created, &s.SecretHash, &s.Principal, &s.Source, &origin, &s.Tunnelled, &text, &properties, &handles},
		func() (err error) {
			s.QoS, err = reader.Connect(text)
			s.QoS.Name, s.Properties, s.Handles = name, nil, nil
			err = errors.Join(err, s.Origin.UnmarshalText(origin), json.Unmarshal(properties, &s.Properties), json.Unmarshal(handles, &s.Handles))
			all = append(all, s)
			return err
		})
	return all, err
}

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
		return db.exec(deleteSubscription,
			session.Login, session.ID, id, query.XML())
	})
}

func (db *database) subscriptions() (all []Subscription, err error) {
	var s Subscription
	var query, options string
	var leftOut []byte
	err = db.each("SELECT login, session_id, id, created, query, qos, holds, left_out FROM subscriptions ORDER BY created", nil,
		[]any{&s.Session.Login, &s.Session.ID, &s.ID, &s.Created, &query, &options, &s.Holds, &leftOut},
		func() error {
			var queryErr, qosErr error
			s.Query, queryErr = reader.Query(query)
			s.QoS, qosErr = reader.Subscribe(options)
			s.LeftOut = nil
			err := errors.Join(queryErr, qosErr, json.Unmarshal(leftOut, &s.LeftOut))
			all = append(all, s)
			return err
		})
	return all, err
}
