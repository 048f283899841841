package broker

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// subject is a user as a command finds it, logged in or with a subject queue.
type subject struct {
	call
	login    string
	user     user
	sessions []*Session
	// absent has the ids of the named sessions that only have a queue.
	absent []int64
	queue  callback.Status
}

var subjectCommands = commands[*subject]{
	"numSessions":         figure(func(u *subject) any { return len(u.sessions) }),
	"sessionList":         figure(func(u *subject) any { return commas(u.sessionIDs()) }),
	"sessions":            figure(func(u *subject) any { return lines(u.sessionIDs()) }),
	"uptime":              figure(func(u *subject) any { return time.Since(u.user.since) }),
	"numUpdate":           figure((*subject).updates),
	"subjectQueueNumMsgs": figure(func(u *subject) any { return u.queue.Length }),
	"subjectQueueMaxMsgs": figure(func(u *subject) any { return maxMessages(u.queue) }),
	"killClient":          action((*subject).kill),
	"maxSessions":         func(u *subject) command { return command{read: u.maxSessions, set: u.setMaxSessions} },
	"subjectQueueEntries": func(u *subject) command { return command{queue: u.openQueue} },
}

// maxMessages returns a queue's limit, and for one without the highest number that xmlBlaster's clients can read.
func maxMessages(status callback.Status) int64 { return cmp.Or(status.MaxLength, math.MaxInt32) }

// target is a session as a command finds it.
type target struct {
	*Session
	caller *Session
}

var sessionCommands = commands[target]{
	"id":              figure(func(s target) any { return s.subscriber.Absolute() }),
	"connectionState": figure(func(s target) any { return s.queue.Status().State }),
	"uptime":          figure(func(s target) any { return time.Since(time.Unix(0, s.started)) }),
	"numPublish":      figure(func(s target) any { return s.publishes.Load() }),
	"numUpdate":       figure(func(s target) any { return s.queue.Status().Delivered }),
	"cbQueueNumMsgs":  figure(func(s target) any { return s.numQueued() }),
	"cbQueueMaxMsgs":  figure(func(s target) any { return maxMessages(s.queue.Status()) }),
	"subscriptions":   figure(func(s target) any { ids, _ := s.broker.topics.Subscriptions(s.subscriber); return lines(ids) }),
	"subscribedTopics": figure(func(s target) any {
		_, oids := s.broker.topics.Subscriptions(s.subscriber)
		return lines(oids)
	}),
	"dispatcherActive": func(s target) command {
		return command{read: func() (any, error) { return s.queue.Status().Active, nil }, set: s.setActive}
	},
	"killSession":          action(target.kill),
	"clearCallbackQueue":   action(target.clear),
	"callbackQueueEntries": target.entries,
	"cbQueueEntries":       target.entries,
}

func (c call) clientCommand() (command, error) {
	name, err := qos.ParseSessionName(c.path)
	if err == nil && name.Login != c.caller.name.Login {
		err = c.requireAdmin()
	}
	if err != nil {
		return command{}, err
	}
	b := c.caller.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	if s, live := b.sessions.ByName(name); live {
		return sessionCommands.on(target{s, c.caller}, c)
	}
	u, box := b.users[name.Login], b.mailboxes[name]
	if name.ID != 0 && box != nil {
		return absentCommands.on(absentSession{box, c.caller}, c)
	}
	absent := b.absentOf(name.Login)
	if name.ID != 0 || u == nil && box == nil && len(absent) == 0 {
		return command{}, qos.ErrIllegalArgument.Errorf("%s is not logged in", name)
	}
	found := &subject{call: c, login: name.Login, absent: absent, user: *cmp.Or(u, &user{since: time.Now()})}
	found.sessions = slices.SortedFunc(b.sessions.OfUser(name.Login), byCreation)
	if box != nil {
		found.queue = box.queue.Status()
	} else {
		found.queue.MaxLength = found.newest().SubjectQueue.MaxEntries
	}
	return subjectCommands.on(found, c)
}

func byCreation(a, b *Session) int { return cmp.Compare(a.created, b.created) }

// newest returns the settings of the latest session, or else the defaults.
func (u *subject) newest() qos.Connect {
	if len(u.sessions) == 0 {
		return u.caller.broker.config.Reader.DefaultConnect
	}
	return u.sessions[len(u.sessions)-1].current()
}

func (u *subject) sessionIDs() (ids []string) {
	for _, s := range u.sessions {
		ids = append(ids, strconv.FormatInt(s.name.ID, 10))
	}
	for _, id := range u.absent {
		ids = append(ids, strconv.FormatInt(id, 10))
	}
	return ids
}

func (u *subject) updates() any {
	total := Traffic{Updates: u.user.updates}
	for _, s := range u.sessions {
		total.add(s, s.queue.Status())
	}
	return total.Updates
}

func (u *subject) maxSessions() (any, error) {
	return cmp.Or(u.user.maxSessions, u.newest().MaxSessions), nil
}

func (u *subject) setMaxSessions(value string) error {
	if err := u.requireAdmin(); err != nil { // or users could lift their own cap
		return err
	}
	limit, err := strconv.ParseInt(value, 10, 64)
	if err != nil || limit < 1 {
		return qos.ErrIllegalArgument.Errorf("maxSessions takes a number from 1, not %.40q", value)
	}
	b := u.caller.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.users[u.login] == nil {
		return qos.ErrIllegalArgument.Errorf("client/%s is not logged in", u.login)
	}
	b.users[u.login].maxSessions = limit
	return nil
}

func (u *subject) kill() (any, error) {
	b := u.caller.broker
	b.mu.Lock()
	count := b.sessions.CountOf(u.login)
	stored := b.endAll(u.login, byAdmin)
	b.mu.Unlock()
	return fmt.Sprintf("%d sessions of client/%s have ended", count, u.login), b.commit(stored).Wait()
}

func (u *subject) openQueue(query queueQuery) (queueSource, error) {
	return u.caller.openMailboxQueue(qos.SessionName{Login: u.login}, query)
}

// openMailboxQueue opens a mailbox for a query, which keeps it listed.
func (s *Session) openMailboxQueue(name qos.SessionName, query queueQuery) (queueSource, error) {
	b := s.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	existed := b.mailboxes[name] != nil
	box, err := b.openMailbox(name)
	if err != nil {
		return queueSource{}, err
	}
	box.pins++
	source := s.sourceOf(box.queue, name.Login, query)
	source.close = func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if box.pins--; !existed {
			b.dropIfEmpty(box)
		}
	}
	return source, nil
}

func (s target) setActive(value string) error {
	active, err := strconv.ParseBool(strings.ToLower(value))
	if err != nil {
		return qos.ErrIllegalArgument.Errorf("dispatcherActive takes true or false, not %.40q", value)
	}
	s.mu.Lock()
	if s.settings.Callback != nil && !s.ended.Load() {
		s.settings.Callback = new(*s.settings.Callback)
		s.settings.Callback.Active = active
		s.save()
	}
	s.queue.SetActive(active)
	s.mu.Unlock()
	return s.commit().Wait()
}

func (s target) kill() (any, error) {
	s.broker.mu.Lock()
	stored := s.broker.end(s.Session, byAdmin)
	s.broker.mu.Unlock()
	return fmt.Sprintf("%s has ended", s.name), s.broker.commit(stored).Wait()
}

func (s target) entries() command {
	return command{queue: func(query queueQuery) (queueSource, error) {
		source := s.caller.sourceOf(s.queue, s.name.Login, query)
		source.taken = sessionOwner{s.Session}.Idle // mail and work may wait for the room
		return source, nil
	}}
}

func (s target) clear() (any, error) {
	cleared := s.queue.Clear()
	sessionOwner{s.Session}.Idle() // mail and work may wait for the room
	return cleared, s.broker.store.Commit().Wait()
}

// sourceOf reads a callback or subject queue of the user owner. What the
// session could not otherwise receive stays in the queue unseen.
func (s *Session) sourceOf(queue *callback.Queue, owner string, query queueQuery) queueSource {
	identity, topics := s.subscriber.Identity(), s.broker.topics
	limit := s.broker.resultLimit()
	selection := callback.Selection{
		MaxEntries: query.maxEntries, MaxBytes: min(limit.Bytes, cmp.Or(limit.Memory, limit.Bytes)), Consume: query.consume,
		Visible: func(e *callback.Entry) bool {
			if isNotice(e) { // a request may hold a password
				return queue == s.queue
			}
			return topics.May(identity, auth.Get, e.Message) || owner == s.name.Login && topics.May(identity, auth.Subscribe, e.Message)
		},
	}
	return queueSource{
		await: func() (int64, <-chan struct{}) {
			arrival := queue.Arrival()
			return queue.Status().Waiting, arrival
		},
		take: func() (updates []qos.Update, stored bool, err error) {
			entries, err := queue.Select(selection)
			for i := range entries {
				update := entries[i].Update()
				update.Index, update.QueueSize = i, len(entries)
				updates, stored = append(updates, update), stored || query.consume && update.QoS.Persistent
			}
			return updates, stored, err
		},
	}
}
