package topic

import (
	"errors"
	"math"

	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// worker is a binding's part in a work queue, under the topic's lock.
type worker struct {
	// isBusy is set while the subscriber has a job.
	isBusy bool
	// next is the lowest id that the subscriber has not passed over.
	next int64
}

// ReceiverPrefix and an oid name a work queue as the receiver of a dead message.
const ReceiverPrefix = "topic/"

// distribute gives each free subscriber of a work queue, oldest subscription
// first, the oldest message that it wants and nobody has.
func (t *Topic) distribute() {
	if !t.settings.WorkQueue {
		return
	}
	t.dropExpired()
	for _, b := range t.bindings {
		if !b.isBusy && t.newest.Load() >= b.next && !b.isSilent() && b.subscriber.queue.Reachable() {
			b.takeJob()
		}
	}
}

func (b *binding) takeJob() {
	t := b.topic
	for {
		job, found := t.history.From(b.next)
		if !found {
			return
		}
		isWanted, err := b.wantsJob(job)
		if err != nil {
			t.registry.Log.Error("a job cannot be read", "topic", t.key().OID, "error", err)
			b.subscriber.starved.Store(true)
			return
		}
		if isWanted {
			b.take(job)
			return
		}
		b.next = job.ID + 1
	}
}

func (b *binding) wantsJob(job backlog.Item) (bool, error) {
	if job.Is(backlog.Taken) || !b.subscriber.queue.CanHold(entryOf(job)) {
		return false, nil
	}
	if b.wantsAll() && b.options.Local {
		return true, nil
	}
	m, err := b.topic.messageOf(job)
	if errors.Is(err, qos.ErrDamagedMessage) {
		return true, nil // the subscriber's queue makes it a dead message
	}
	if err != nil {
		return false, err
	}
	isOwn := m.Sender == b.subscriber.absolute
	return (b.options.Local || !isOwn) && b.wants(m), nil
}

// take puts a job into the subscriber's queue, if that has room.
func (b *binding) take(job backlog.Item) {
	route := b.route
	route.Work = true
	route.NewestOnly = false
	route.Source = b
	entry := entryOf(job)
	entry.Route = &route
	entry.Attempts = job.Attempts
	if b.topic.offer(b.subscriber.queue.Put, entry) != nil {
		b.subscriber.starved.Store(true)
		return
	}
	b.isBusy = true
	job.Flags |= backlog.Taken
	b.topic.history.Update(job)
}

// Newest implements [callback.Source].
func (b *binding) Newest() int64 { return b.topic.Newest() }

// Settled implements [callback.Source]: the work is done, or goes back to the queue.
// Each job has a route of its own, so there is one entry.
func (b *binding) Settled(entries []callback.Entry, fate callback.Fate) {
	t, e := b.topic, entries[0]
	t.mu.Lock()
	b.isBusy = false
	job, isPresent := t.history.Find(e.ID)
	switch {
	case isPresent && fate == callback.Dropped:
		t.giveBack(job, e.Attempts)
	case isPresent:
		t.finish(job)
	}
	t.distribute()
	t.mu.Unlock()
	t.Settled(entries, fate)
}

// giveBack lets all subscribers take a job again.
func (t *Topic) giveBack(job backlog.Item, attempts uint16) {
	job.Flags &^= backlog.Taken
	job.Attempts = min(attempts, math.MaxUint16-1)
	t.history.Update(job)
	for _, b := range t.bindings {
		b.next = min(b.next, job.ID)
	}
}

// finish removes a message that somebody has consumed.
func (t *Topic) finish(item backlog.Item) {
	t.remove(item)
	if !item.IsPersistent() && t.history.Len() > 0 {
		t.registry.Memory.NoteProgress()
	}
}

// IsWorkQueue reports whether there is a work queue of that oid.
func (r *Registry) IsWorkQueue(oid string) bool {
	t := r.live(oid)
	if t == nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.settings.WorkQueue
}

var (
	errNoWorkQueue   = qos.ErrIllegalArgument.Errorf("the job's topic is no work queue now")
	errWorkQueueFull = qos.ErrOverflowEntries.Errorf("the work queue is full")
)

// Requeue appends a dead job to its work queue, marked as a repeat. It never pushes another out.
func (r *Registry) Requeue(dead *qos.Message, attempts uint16) error {
	t := r.live(dead.Key.OID)
	if t == nil {
		return errNoWorkQueue
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropExpired()
	if t.ended.Load() || !t.settings.WorkQueue {
		return errNoWorkQueue
	}
	if t.isHistoryFull() {
		return errWorkQueueFull
	}
	m := &qos.Message{Unit: dead.Unit, Sender: dead.Sender, Received: dead.Received, About: dead.About}
	if err := t.admit(&Publication{Message: m}); err != nil {
		return err
	}
	m.ID = r.Clock.Next() // since the history is in the order of the ids
	job := itemOf(m)
	job.Attempts = attempts
	if m.QoS.Persistent {
		t.ensureStored()
		r.Store.AddHistory(m)
		r.Store.SetWorkAttempts(m.ID, int(attempts))
	}
	t.enter(job, m.About != nil)
	t.announceArrival()
	t.distribute()
	t.reconsider()
	return nil
}

// Offer has the work queues of a subscriber try it again, after it has become
// reachable or its queue has had room made in it.
func (r *Registry) Offer(s *Subscriber) {
	s.starved.Store(false)
	r.mu.Lock()
	defer r.mu.Unlock()
	for sub := range s.all {
		for t := range sub.bindings.All() {
			t.mu.Lock()
			t.distribute()
			t.mu.Unlock()
		}
	}
}
