package topic

import (
	"math"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// worker is a binding's part in a work queue, under the topic's lock.
type worker struct {
	// job is the message that the subscriber has, if any.
	job *qos.Message
	// next is the earliest arrival time that the subscriber has not passed over.
	next int64
}

// distribute gives each free subscriber of a work queue, oldest subscription
// first, the oldest message that it wants and nobody has.
func (t *Topic) distribute() {
	if !t.settings.WorkQueue {
		return
	}
	t.dropExpired()
	for _, b := range t.bindings {
		if b.job == nil && t.newest.Load() >= b.next && !b.isSilent() && b.subscriber.queue.Reachable() {
			b.takeJob()
		}
	}
}

func (b *binding) takeJob() {
	t := b.topic
	for i := t.history.search(b.next); i < t.history.Len(); i++ {
		work := t.history.At(i)
		own := !b.options.Local && work.Sender == b.subscriber.absolute
		if work.taken || own || !b.subscriber.queue.CanHold(work.Size()) || !b.wants(work.Message) {
			b.next = work.Received + 1
			continue
		}
		route := b.route
		route.Work, route.NewestOnly, route.Source = true, false, b
		entry := callback.NewEntry(work.Message)
		entry.Route, entry.Attempts = &route, work.attempts
		if t.offer(b.subscriber.queue, entry) != nil {
			b.subscriber.starved.Store(true)
			return
		}
		b.job, work.taken = work.Message, true
		t.history.Set(i, work)
		return
	}
}

// Newest implements [callback.Source].
func (b *binding) Newest() int64 { return b.topic.Newest() }

// Settled implements [callback.Source]: the work is done, or goes back to the queue.
// Each job has a route of its own, so there is one entry.
func (b *binding) Settled(entries []callback.Entry, fate callback.Fate) {
	t, e := b.topic, entries[0]
	t.mu.Lock()
	job := b.job
	b.job = nil
	i := t.history.search(e.Received)
	switch present := i < t.history.Len() && t.history.At(i).Received == e.Received; {
	case present && fate != callback.Dropped:
		t.removeAt(i)
	case present:
		t.history.Set(i, historyEntry{Message: job, attempts: min(e.Attempts, math.MaxUint16-1)})
		for _, other := range t.bindings {
			other.next = min(other.next, e.Received)
		}
	}
	t.distribute()
	t.mu.Unlock()
	t.Settled(entries, fate)
}

// Offer has the work queues of a subscriber try it again, after it has become
// reachable or its queue has had room made in it.
func (r *Registry) Offer(s *Subscriber) {
	s.starved.Store(false)
	r.mu.Lock()
	defer r.mu.Unlock()
	for sub := range s.all {
		for t := range sub.bindings {
			t.mu.Lock()
			t.distribute()
			t.mu.Unlock()
		}
	}
}
