package broker

import (
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// A page has at most so many rows, and a topic's row so many subscribers.
const maxPageRows, maxListedSubscribers = 1000, 100

func page[T any](all []T, offset, limit int64) []T {
	all = all[min(max(offset, 0), int64(len(all))):]
	return all[:min(max(limit, 0), maxPageRows, int64(len(all)))]
}

// SessionStatus is a session at one moment.
type SessionStatus struct {
	Properties map[string]string
	Connected  bool
	// Callback is the state of its callback, or empty if it has none.
	Callback        string
	Queued, Updates int64
	// ExpiresIn is negative if it never times out.
	ExpiresIn time.Duration
}

// SessionPage returns some of the sessions that a filter selects, oldest first, and the number of all.
func (s *Session) SessionPage(filter string, offset, limit int64) (rows []SessionStatus, total int, err error) {
	selected, err := s.selectSessions(auth.ViewSession, "", filter)
	for _, other := range page(selected, offset, limit) {
		status := other.queue.Status()
		row := SessionStatus{Properties: other.profile.Load().Map(), Connected: !other.away.Load(), Queued: status.Length, Updates: status.Delivered, ExpiresIn: -1}
		if left, expires := other.life.Left(); expires {
			row.ExpiresIn = left
		}
		if other.current().Callback != nil {
			row.Callback = status.State.String()
		}
		rows = append(rows, row)
	}
	return rows, len(selected), err
}

// TopicStatus is a topic at one moment.
type TopicStatus struct {
	Key           qos.Key
	State         string
	History       int
	Subscriptions int
	// Subscribers names the sessions of the first subscriptions.
	Subscribers []string
}

// TopicPage returns some of the topics that a query selects, or for an empty one of
// all, ordered by oid, and the number of all. It is for administrators.
func (s *Session) TopicPage(query qos.Query, offset, limit int64) (rows []TopicStatus, total int, err error) {
	if err := s.beginWith(auth.Administer, ""); err != nil {
		return nil, 0, err
	}
	topics, err := s.broker.topics.Readable(s.subscriber.Identity(), query)
	for _, t := range page(topics, offset, limit) {
		info := t.Info()
		rows = append(rows, TopicStatus{*info.Key, info.State, info.History, len(info.Subscribers), page(info.Subscribers, 0, maxListedSubscribers)})
	}
	return rows, len(topics), err
}
