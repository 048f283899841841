package mailbox

import (
	"context"
	"slices"

	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// forwardRound bounds the messages that leave mailboxes while the lock is held once.
const forwardRound = 1024

var errFarBehind = qos.ErrOverflowBytes.Errorf("the queue is full, while another session of the user has room")

// CollectMore is for a session whose queue may have room again. It costs nothing unless a mailbox waits for that.
func (o *Office) CollectMore(a *Addressee) {
	if !a.isBehind.Load() {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	a.isBehind.Store(false)
	o.collect(a)
}

func (o *Office) collect(a *Addressee) {
	own := o.mailboxes[a.Name()]
	shared := o.mailboxes[a.Name().User()]
	if shared != nil {
		shared.setLimits(a.Settings().SubjectQueue)
	}
	o.forward(own, shared)
}

// source is a mailbox with the sessions that take from it.
type source struct {
	*mailbox
	takers []*Addressee
}

// front returns the mailbox's next message if a session has room for it. If not, the sessions collect it later.
func (s source) front() (e callback.Entry, mayGo bool) {
	e, found := s.queue.Front()
	if !found {
		return e, false
	}
	// An empty queue counts too, or a message beyond its limits would hold up all others.
	hasRoom := func(a *Addressee) bool { return a.Queue().Room(e) == nil || a.Queue().Status().Length == 0 }
	if slices.ContainsFunc(s.takers, hasRoom) {
		return e, true
	}
	for _, a := range s.takers {
		a.isBehind.Store(true)
	}
	return e, slices.ContainsFunc(s.takers, hasRoom) // a queue that has just drained has missed the flag
}

// forward moves messages from mailboxes, which may be nil, to the sessions that take
// from them, in the order of delivery and for as long as one of those has room.
func (o *Office) forward(boxes ...*mailbox) {
	var sources []source
	for _, box := range boxes {
		if box == nil || box.isForwarding {
			continue
		}
		if takers := o.takers(box.name); len(takers) > 0 {
			sources = append(sources, source{box, takers})
		}
	}
	for range forwardRound {
		if o.forwardOne(sources) {
			continue
		}
		for _, s := range sources {
			o.dropIfEmpty(s.mailbox)
		}
		return
	}
	o.forwardLater(sources)
}

// forwardOne reports whether there was a message that could go.
func (o *Office) forwardOne(sources []source) bool {
	var from *source
	var next callback.Entry
	for i := range sources {
		e, mayGo := sources[i].front()
		if mayGo && (from == nil || e.Precedes(next)) {
			from = &sources[i]
			next = e
		}
	}
	if from == nil {
		return false
	}
	from.queue.Move(next, func(e callback.Entry) { o.giveCopies(e, from.takers) })
	return true
}

// giveCopies gives each session a copy of an entry. A full one goes beyond its limits, but not without end.
func (o *Office) giveCopies(e callback.Entry, takers []*Addressee) {
	for _, a := range takers {
		copied := e
		if getsSpare(a, takers) {
			copied.Route = new(*e.Route)
			copied.Route.Spare = true
		}
		switch {
		case !a.mayGet(e):
			o.config.Dead.Add(copied, a.Subscriber().Absolute(), errMayNotRead)
		case a.Queue().CanStretchFor(e) || a.Queue().Status().Length == 0:
			topic.Retain(copied)
			a.Queue().Adopt(copied)
		default:
			o.config.Dead.Add(copied, a.Subscriber().Absolute(), errFarBehind)
		}
	}
	callback.Settle([]callback.Entry{e}, callback.Consumed)
}

// forwardLater goes on with long mailboxes once others have had the lock, and the disk has caught up.
func (o *Office) forwardLater(sources []source) {
	var boxes []*mailbox
	for _, s := range sources {
		s.isForwarding = true
		boxes = append(boxes, s.mailbox)
	}
	goOn := func(*work.Unit) {
		o.mu.Lock()
		defer o.mu.Unlock()
		for _, box := range boxes {
			box.isForwarding = false
		}
		o.forward(boxes...)
	}
	o.config.Work.Go(func(context.Context) {
		o.config.Store.Pace()
		o.config.Work.Run(goOn)
	})
}
