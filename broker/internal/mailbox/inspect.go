package mailbox

import (
	"cmp"
	"slices"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// AbsentState is the callback state of a named session that is not logged in, but has a mailbox.
const AbsentState = "ABSENT"

// Listed is a mailbox as others may look at it.
type Listed struct {
	Name  qos.SessionName
	Queue *callback.Queue
}

// Queue returns the queue of a name's mailbox, or nil.
func (o *Office) Queue(name qos.SessionName) *callback.Queue {
	o.mu.Lock()
	defer o.mu.Unlock()
	box := o.mailboxes[name]
	if box == nil {
		return nil
	}
	return box.queue
}

// HasMessagesFor reports whether any wait for a session or for its user.
func (o *Office) HasMessagesFor(name qos.SessionName) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.hasMessages(name) || o.hasMessages(name.User())
}

// Queued counts the messages in a session's queue. If the session takes no point-to-point
// messages, it adds those that wait under its name, which would otherwise show nowhere.
func (o *Office) Queued(a *Addressee) int64 {
	queued := a.Queue().Status().Length
	if a.AcceptsPtP() {
		return queued
	}
	if waiting := o.Queue(a.Name()); waiting != nil {
		queued += waiting.Status().Length
	}
	return queued
}

// All returns the mailboxes, in no order.
func (o *Office) All() []Listed {
	return o.list(func(qos.SessionName) bool { return true })
}

// Absent returns the mailboxes of the named sessions that are not logged in, ordered by name.
// They are those of one user, or of all for an empty login.
func (o *Office) Absent(login string) []Listed {
	absent := o.list(func(name qos.SessionName) bool {
		if name.ID == 0 || login != "" && name.Login != login {
			return false
		}
		_, isLive := o.addressees.Get(name)
		return !isLive
	})
	slices.SortFunc(absent, func(a, b Listed) int {
		return cmp.Or(cmp.Compare(a.Name.Login, b.Name.Login), cmp.Compare(a.Name.ID, b.Name.ID))
	})
	return absent
}

func (o *Office) list(isWanted func(qos.SessionName) bool) []Listed {
	o.mu.Lock()
	defer o.mu.Unlock()
	var listed []Listed
	for name, box := range o.mailboxes {
		if isWanted(name) {
			listed = append(listed, Listed{name, box.queue})
		}
	}
	return listed
}

// Pin opens a mailbox for a query, and keeps it until release is called.
func (o *Office) Pin(name qos.SessionName) (q *callback.Queue, release func(), err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	isNew := o.mailboxes[name] == nil
	box, err := o.open(name)
	if err != nil {
		return nil, nil, err
	}
	box.pins++
	release = func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		box.pins--
		if isNew {
			o.dropIfEmpty(box)
		}
	}
	return box.queue, release, nil
}
