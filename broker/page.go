package broker

import (
	"slices"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/mailbox"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/qos"
)

const (
	maxPageRows = 1000
	// maxListedSubscribers is for one row of topics.
	maxListedSubscribers = 100
)

// page returns at most count of all, from an offset on.
func page[T any](all []T, offset, count int64) []T {
	first := min(max(offset, 0), int64(len(all)))
	rest := all[first:]
	return rest[:min(max(count, 0), maxPageRows, int64(len(rest)))]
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
		rows = append(rows, statusOf(other))
	}
	parsed, _ := property.ParseFilter(filter) // it has been parsed before
	isLeftOut := func(box mailbox.Listed) bool { return !parsed.Matches(b.absentProfile(box.Name)) }
	absent := slices.DeleteFunc(b.mailboxes.Absent(""), isLeftOut)
	room := min(limit, maxPageRows) - int64(len(rows))
	for _, box := range page(absent, offset-int64(len(live)), room) {
		rows = append(rows, SessionStatus{
			Properties: b.absentProfile(box.Name).Map(), Callback: mailbox.AbsentState,
			Queued: box.Queue.Status().Length, ExpiresIn: -1,
		})
	}
	return rows, len(live) + len(absent), nil
}

func statusOf(s *session.Session) SessionStatus {
	status := s.Queue().Status()
	row := SessionStatus{
		Properties: s.Profile().Map(), Connected: !s.IsAway(),
		Queued: s.Queued(), Updates: status.Delivered, ExpiresIn: -1,
	}
	if left, expires := s.TimeLeft(); expires {
		row.ExpiresIn = left
	}
	if s.Settings().Callback != nil {
		row.Callback = status.State.String()
	}
	return row
}

// absentProfile returns the little that is known of a session that only has a mailbox.
func (b *Broker) absentProfile(name qos.SessionName) *property.Profile {
	p := new(property.Profile)
	p.Set(qos.SessionID, name.Absolute(b.config.Node))
	p.Set(qos.Principal, name.Login)
	return p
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
	if err := s.state.BeginWith(auth.Administer, ""); err != nil {
		return nil, 0, err
	}
	topics, err := s.broker.topics.Readable(s.state.Identity(), query)
	for _, t := range page(topics, offset, limit) {
		info := t.Info()
		rows = append(rows, TopicStatus{
			Key: *info.Key, State: info.State, History: info.History,
			Subscriptions: len(info.Subscribers), Subscribers: page(info.Subscribers, 0, maxListedSubscribers),
		})
	}
	return rows, len(topics), err
}
