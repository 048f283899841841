package broker

import (
	"slices"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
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
// The named sessions that are not logged in but have a queue come last.
func (s *Session) SessionPage(filter string, offset, limit int64) (rows []SessionStatus, total int, err error) {
	b := s.broker
	live, err := s.selectSessions(auth.ViewSession, "", filter)
	if err != nil {
		return nil, 0, err
	}
	for _, other := range page(live, offset, limit) {
		rows = append(rows, other.status())
	}
	parsed, _ := property.ParseFilter(filter) // it has been parsed before
	isLeftOut := func(box *mailbox) bool { return !parsed.Matches(b.absentProfile(box)) }
	absent := slices.DeleteFunc(b.absentSessions(), isLeftOut)
	left := min(limit, maxPageRows) - int64(len(rows))
	for _, box := range page(absent, offset-int64(len(live)), left) {
		rows = append(rows, SessionStatus{
			Properties: b.absentProfile(box).Map(), Callback: absentState, Queued: box.queue.Status().Length, ExpiresIn: -1,
		})
	}
	return rows, len(live) + len(absent), nil
}

func (s *Session) status() SessionStatus {
	queue := s.queue.Status()
	row := SessionStatus{
		Properties: s.profile.Load().Map(), Connected: !s.away.Load(),
		Queued: s.numQueued(), Updates: queue.Delivered, ExpiresIn: -1,
	}
	if left, expires := s.life.Left(); expires {
		row.ExpiresIn = left
	}
	if s.current().Callback != nil {
		row.Callback = queue.State.String()
	}
	return row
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
