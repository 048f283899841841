package broker

import (
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// newQueue returns a queue that takes nothing until its limits are set.
func (b *Broker) newQueue(name qos.SessionName, threshold event.Kind, config callback.Config) *callback.Queue {
	config.Journal, config.CacheBytes, config.Running = journal{b, name}, b.config.Limits.QueueCacheBytes, &b.running
	config.Budget = &b.queued
	if b.events.rules.Wants(threshold) {
		own := b.ownName()
		config.Grown = func(added *qos.Message, length, limit int64) {
			if added.Sender != own { // or an event could set off the next
				b.emit(event.Event{Kind: threshold, Client: name, Amount: length, Limit: limit})
			}
		}
	}
	return callback.New(config, qos.Queue{})
}

// journal keeps the persistent entries of one receiver's queue in the store.
type journal struct {
	broker   *Broker
	receiver qos.SessionName
}

func entryID(e callback.Entry) persistence.EntryID {
	return persistence.EntryID{Message: e.Received, Queued: e.Stored}
}

// switches pairs each stored option with its place in an entry.
func switches(e *callback.Entry, visit func(persistence.Options, *bool)) {
	visit(persistence.Oneway, &e.Route.Oneway)
	visit(persistence.NoContent, &e.Route.NoContent)
	visit(persistence.NoMeta, &e.Route.NoMeta)
	visit(persistence.NewestOnly, &e.Route.NewestOnly)
	visit(persistence.ForSubject, &e.Route.ForSubject)
	visit(persistence.Conflate, &e.Route.Conflate)
	visit(persistence.Initial, &e.Initial)
}

func (j journal) Add(e callback.Entry) int64 {
	if e.Stored == 0 {
		e.Stored = j.broker.clock.Next()
	}
	row := persistence.Entry{
		EntryID: entryID(e), Receiver: j.receiver, Subscription: e.Route.SubscriptionID,
		Priority: e.Priority, Size: int(e.Size), Attempts: int(e.Attempts),
	}
	switches(&e, func(option persistence.Options, on *bool) {
		if *on {
			row.Options |= option
		}
	})
	j.broker.store.AddEntry(row, e.Message)
	return e.Stored
}

func (j journal) Remove(e callback.Entry) { j.broker.store.RemoveEntry(entryID(e)) }

func (j journal) Together(work func()) { j.broker.store.Together(work) }

func (j journal) Attempt(entries []callback.Entry) {
	store := j.broker.store
	for _, e := range entries {
		if e.Stored != 0 {
			store.SetAttempts(entryID(e), int(e.Attempts)+1)
		} else if e.Route.Work {
			store.SetWorkAttempts(e.Received, int(e.Attempts)+1)
		}
	}
	// A failing disk has been logged, and must not stop delivery. In a cluster the next leader delivers.
	if b := j.broker; store.Commit().Wait() != nil && b.isClustered() {
		<-b.stopped
	}
}

func (j journal) Load(received []int64) (map[int64]*qos.Message, error) {
	messages, err := j.broker.store.Messages(received)
	if err != nil {
		j.broker.log.Error("queued messages cannot be read", "receiver", j.receiver, "error", err)
	}
	return messages, err
}
