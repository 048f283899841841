package mailbox

import (
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// mailbox keeps the messages for a user, or for one named session, that no session takes yet.
// It is under the office's lock.
type mailbox struct {
	office *Office
	name   qos.SessionName
	queue  *callback.Queue
	// limits are those that a login has asked for.
	limits qos.Queue
	// pins counts the publishes and queries that are using the mailbox.
	pins int
	// isKept is set if a logout has asked for the mailbox, which then outlasts its expired messages.
	isKept bool
	// isForwarding is set while a goroutine is about to forward more.
	isForwarding bool
}

// open returns the mailbox of a name, which it makes if the limit allows.
func (o *Office) open(name qos.SessionName) (*mailbox, error) {
	count := int64(len(o.mailboxes))
	if o.mailboxes[name] == nil && count >= o.config.MaxMailboxes {
		return nil, qos.ErrOverflow.Errorf("the broker has %d subject queues, its limit (limits.mailboxes)", count)
	}
	return o.openBeyondLimit(name), nil
}

func (o *Office) openBeyondLimit(name qos.SessionName) *mailbox {
	if box := o.mailboxes[name]; box != nil {
		return box
	}
	box := &mailbox{office: o, name: name}
	box.queue = o.config.Queues.New(name, event.SubjectThreshold, callback.Config{Owner: box})
	box.setLimits(o.limitsFor(name.Login))
	o.mailboxes[name] = box
	return box
}

// limitsFor returns those that the user's newest session has asked for, or else the defaults.
func (o *Office) limitsFor(login string) qos.Queue {
	var newest *Addressee
	for a := range o.addressees.OfUser(login) {
		if newest == nil || a.Created() > newest.Created() {
			newest = a
		}
	}
	if newest == nil {
		return o.config.Reader.DefaultConnect.SubjectQueue
	}
	return newest.Settings().SubjectQueue
}

func (box *mailbox) setLimits(limits qos.Queue) {
	box.limits = limits
	if !box.discardsOldest() {
		limits.OnOverflow = qos.OverflowDeadMessage // there is no session to close
	}
	box.queue.SetLimits(limits)
}

func (box *mailbox) discardsOldest() bool { return box.limits.OnOverflow == qos.OverflowDiscardOldest }

func (box *mailbox) absoluteName() string { return box.name.Absolute(box.office.config.Node) }

// dropIfEmpty removes an empty mailbox that nobody is using. It accepts nil.
func (o *Office) dropIfEmpty(box *mailbox) {
	isListed := box != nil && o.mailboxes[box.name] == box
	if !isListed || box.pins > 0 || box.queue.Status().Length > 0 {
		return
	}
	delete(o.mailboxes, box.name)
	box.queue.Stop()
}

// Close removes a mailbox, unless it has gone meanwhile. Its messages become dead ones.
func (o *Office) Close(listed Listed, cause error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	box := o.mailboxes[listed.Name]
	if box != nil && box.queue == listed.Queue {
		o.close(box, cause)
	}
}

// close accepts nil.
func (o *Office) close(box *mailbox, cause error) {
	if box == nil {
		return
	}
	delete(o.mailboxes, box.name)
	o.config.Dead.CloseQueue(box.queue, cause)
}

// hasMessages reports whether a mailbox has messages, which later ones must not overtake.
func (o *Office) hasMessages(name qos.SessionName) bool {
	box := o.mailboxes[name]
	return box != nil && box.queue.Status().Length > 0
}

// Undeliverable implements [callback.Owner].
func (box *mailbox) Undeliverable(e callback.Entry, cause error) {
	box.office.config.Dead.Add(e, box.absoluteName(), cause)
}

// StateChanged implements [callback.Owner]. It is never called, since a mailbox has no link.
func (*mailbox) StateChanged(callback.State, error) {}

// Idle implements [callback.Owner]. It follows the expiry of messages, or the mailbox's end.
func (box *mailbox) Idle() {
	o := box.office
	o.config.Work.Run(func(*work.Unit) {
		o.mu.Lock()
		defer o.mu.Unlock()
		if !box.isKept {
			o.dropIfEmpty(box)
		}
	})
}
