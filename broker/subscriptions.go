package broker

import (
	"slices"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// SubscriptionStatus is a subscription at one moment.
type SubscriptionStatus struct {
	// Session is the $SessionId of its owner.
	Session, ID string
	Query       qos.Query
	Options     qos.Subscribe
	// Topics has the first thousand oids, sorted, of the TopicCount topics that it
	// receives at present and that the caller may read.
	Topics     []string
	TopicCount int
}

// Subscriptions returns the session's own, oldest first.
func (s *Session) Subscriptions() ([]SubscriptionStatus, error) {
	if err := s.begin(); err != nil {
		return nil, err
	}
	return s.subscriptionsOf([]*Session{s})
}

// ListSubscriptions returns those of the sessions that a filter selects, oldest session first.
func (s *Session) ListSubscriptions(filter string) ([]SubscriptionStatus, error) {
	selected, err := s.selectSessions(auth.ViewSession, "", filter)
	if err != nil {
		return nil, err
	}
	return s.subscriptionsOf(selected)
}

func (s *Session) subscriptionsOf(owners []*Session) (list []SubscriptionStatus, err error) {
	limit := s.broker.config.Limits.ResultBytes
	var size int64
	for _, owner := range owners {
		for _, sub := range s.broker.topics.List(owner.subscriber) {
			oids := s.readableAmong(sub.Topics)
			status := SubscriptionStatus{
				Session: owner.subscriber.Absolute(), ID: sub.ID, Query: sub.Query, Options: sub.Options,
				Topics: slices.Clone(page(oids, 0, maxPageRows)), TopicCount: len(oids),
			}
			size += status.size()
			if size > limit {
				const text = "the subscriptions have more than %d bytes (limits.resultBytes); select fewer sessions"
				return nil, qos.ErrOverflowBytes.Errorf(text, limit)
			}
			list = append(list, status)
		}
	}
	return list, nil
}

// readableAmong returns the sorted oids of the topics that the session may know of.
func (s *Session) readableAmong(keys []*qos.Key) (oids []string) {
	id := s.subscriber.Identity()
	for _, key := range keys {
		if id.May(auth.Subscribe, key) || id.May(auth.Get, key) {
			oids = append(oids, key.OID)
		}
	}
	slices.Sort(oids)
	return oids
}

func (s SubscriptionStatus) size() int64 {
	size := len(s.Session) + len(s.ID) + len(s.Query.Text) + len(s.Options.XML())
	for _, oid := range s.Topics {
		size += len(oid)
	}
	return int64(size)
}
