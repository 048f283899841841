package mailbox

import (
	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// AddRestored lets messages reach a restored session. [Office.Resume] must follow once all queues are back.
func (o *Office) AddRestored(a *Addressee) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.addressees.Set(a.Name(), a)
}

// Restore puts an entry of an earlier run into a mailbox, whatever the limits are now.
func (o *Office) Restore(name qos.SessionName, e callback.Entry) {
	o.mu.Lock()
	defer o.mu.Unlock()
	topic.Retain(e)
	o.openBeyondLimit(name).queue.Adopt(e)
}

// HandOver leaves the settings of the mailboxes to the next leader.
func (o *Office) HandOver(w *handover.Writer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for name, box := range o.mailboxes {
		w.Mailboxes = append(w.Mailboxes, handover.Mailbox{Name: name, Limits: box.limits, IsKept: box.isKept})
	}
}

// TakeOver opens the mailboxes that the previous leader had, without their messages.
func (o *Office) TakeOver(left *handover.Received) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, row := range left.Mailboxes {
		box := o.openBeyondLimit(row.Name)
		box.setLimits(row.Limits)
		box.isKept = row.IsKept
	}
}

// Resume gives a restored session what has waited for it. Unlike a login, it leaves the limits of its user's mailbox.
func (o *Office) Resume(a *Addressee) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forward(o.mailboxes[a.Name()], o.mailboxes[a.Name().User()])
}
