package broker

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// absentState is the callback state of a named session that is not logged in, but has a queue.
const absentState = "ABSENT"

// absentSession is such a session as a command finds it.
type absentSession struct {
	*mailbox
	caller *Session
}

var absentCommands = commands[absentSession]{
	"id":                   figure(func(s absentSession) any { return s.name.Absolute(s.caller.broker.config.Node) }),
	"connectionState":      figure(func(absentSession) any { return absentState }),
	"cbQueueNumMsgs":       figure(func(s absentSession) any { return s.queue.Status().Length }),
	"cbQueueMaxMsgs":       figure(func(s absentSession) any { return maxMessages(s.queue.Status()) }),
	"clearCallbackQueue":   action(absentSession.clear),
	"killSession":          action(absentSession.kill),
	"callbackQueueEntries": absentSession.entries,
	"cbQueueEntries":       absentSession.entries,
}

func (s absentSession) entries() command {
	return command{queue: func(query queueQuery) (queueSource, error) { return s.caller.openMailboxQueue(s.name, query) }}
}

func (s absentSession) clear() (any, error) {
	cleared := s.queue.Clear()
	return cleared, s.caller.broker.store.Commit().Wait()
}

// kill removes the queue, whose messages become dead ones.
func (s absentSession) kill() (any, error) {
	b := s.caller.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closeMailbox(s.mailbox, qos.ErrSessionLost.Errorf("the session has ended (%s)", byAdmin))
	return fmt.Sprintf("%s has ended", s.name), nil
}

// absentOf returns the ids of a user's absent sessions, rising. The caller holds b.mu.
func (b *Broker) absentOf(login string) (ids []int64) {
	for name := range b.mailboxes {
		if name.Login == login && b.isAbsent(name) {
			ids = append(ids, name.ID)
		}
	}
	slices.Sort(ids)
	return ids
}

// isAbsent takes the name of a mailbox. The caller holds b.mu.
func (b *Broker) isAbsent(name qos.SessionName) bool {
	_, isLive := b.sessions.ByName(name)
	return name.ID != 0 && !isLive
}

// absentSessions returns the mailboxes of all absent sessions, ordered by name.
func (b *Broker) absentSessions() (boxes []*mailbox) {
	b.mu.Lock()
	for name, box := range b.mailboxes {
		if b.isAbsent(name) {
			boxes = append(boxes, box)
		}
	}
	b.mu.Unlock()
	slices.SortFunc(boxes, func(a, b *mailbox) int {
		return cmp.Or(cmp.Compare(a.name.Login, b.name.Login), cmp.Compare(a.name.ID, b.name.ID))
	})
	return boxes
}

// absentProfile returns the little that is known of an absent session.
func (b *Broker) absentProfile(box *mailbox) *property.Profile {
	p := new(property.Profile)
	p.Set(qos.SessionID, box.name.Absolute(b.config.Node))
	p.Set(qos.Principal, box.name.Login)
	return p
}
