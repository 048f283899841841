package command

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/broker/internal/mailbox"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// foundUser is a user as a command finds it: logged in, or with a mailbox.
type foundUser struct {
	call
	name qos.SessionName
	user session.User
	// absent has the named sessions that only have a mailbox.
	absent []mailbox.Listed
}

var userCommands = table[foundUser]{
	"numSessions":         figure(func(u foundUser) any { return len(u.user.Sessions) }),
	"sessionList":         figure(func(u foundUser) any { return commas(u.sessionIDs()) }),
	"sessions":            figure(func(u foundUser) any { return lines(u.sessionIDs()) }),
	"uptime":              figure(func(u foundUser) any { return time.Since(u.user.Since) }),
	"numUpdate":           figure(foundUser.updates),
	"subjectQueueNumMsgs": figure(func(u foundUser) any { return u.mailboxStatus().Length }),
	"subjectQueueMaxMsgs": figure(func(u foundUser) any { return maxMessages(u.mailboxStatus()) }),
	"killClient":          action(foundUser.kill),
	"maxSessions":         setting(foundUser.maxSessions, foundUser.setMaxSessions),
	"subjectQueueEntries": entries(foundUser.openQueue),
}

// clientCommand finds one for a user or a session. Users may run those of their own name.
func (c call) clientCommand() (command, error) {
	name, err := qos.ParseSessionName(c.path)
	if err != nil {
		return command{}, err
	}
	if name.Login != c.by.Session.Name().Login {
		if err := c.requireAdmin(); err != nil {
			return command{}, err
		}
	}
	if name.ID != 0 {
		return c.sessionCommand(name)
	}
	user, isLoggedIn := c.Sessions.User(name.Login)
	absent := c.Mailboxes.Absent(name.Login)
	if !isLoggedIn && c.Mailboxes.Queue(name) == nil && len(absent) == 0 {
		return command{}, errNotLoggedIn(name)
	}
	if !isLoggedIn {
		user.Since = time.Now()
	}
	return userCommands.on(foundUser{call: c, name: name, user: user, absent: absent}, c)
}

func errNotLoggedIn(name qos.SessionName) error {
	return qos.ErrIllegalArgument.Errorf("%s is not logged in", name)
}

// newestSettings returns those of the latest session, or else the defaults.
func (u foundUser) newestSettings() qos.Connect {
	sessions := u.user.Sessions
	if len(sessions) == 0 {
		return u.Reader.DefaultConnect
	}
	return sessions[len(sessions)-1].Settings()
}

// mailboxStatus returns that of the user's mailbox, or what a new one would have.
func (u foundUser) mailboxStatus() callback.Status {
	q := u.Mailboxes.Queue(u.name)
	if q == nil {
		return callback.Status{MaxLength: u.newestSettings().SubjectQueue.MaxEntries}
	}
	return q.Status()
}

func (u foundUser) sessionIDs() []string {
	var ids []string
	for _, s := range u.user.Sessions {
		ids = append(ids, strconv.FormatInt(s.Name().ID, 10))
	}
	for _, box := range u.absent {
		ids = append(ids, strconv.FormatInt(box.Name.ID, 10))
	}
	return ids
}

func (u foundUser) updates() any {
	total := u.user.EndedUpdates
	for _, s := range u.user.Sessions {
		total += s.Traffic().Updates
	}
	return total
}

func (u foundUser) maxSessions() any {
	return cmp.Or(u.user.MaxSessions, u.newestSettings().MaxSessions)
}

func (u foundUser) setMaxSessions(value string) error {
	if err := u.requireAdmin(); err != nil { // or users could lift their own cap
		return err
	}
	most, err := strconv.ParseInt(value, 10, 64)
	if err != nil || most < 1 {
		return qos.ErrIllegalArgument.Errorf("maxSessions takes a number from 1, not %.40q", value)
	}
	if !u.Sessions.SetMaxSessions(u.name.Login, most) {
		return errNotLoggedIn(u.name)
	}
	return nil
}

func (u foundUser) kill() (any, error) {
	count := u.Sessions.KillUser(u.by.Unit, u.name.Login)
	return fmt.Sprintf("%d sessions of %s have ended", count, u.name), nil
}

func (u foundUser) openQueue(query queueQuery) (queueSource, error) {
	return u.openMailbox(u.name, query)
}
