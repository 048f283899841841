package broker

import (
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// newQueue returns a queue without stated limits.
func (b *Broker) newQueue(name qos.SessionName, threshold event.Kind, config callback.Config) *callback.Queue {
	config.Journal = journal{b, name}
	config.Memory = queueMemory{b}
	config.DiskBytes = b.config.Limits.QueueDiskBytes
	config.PageBytes = b.config.Limits.QueueCacheBytes
	config.Budget = &b.queued
	config.Running = &b.running
	if b.events.rules.Wants(threshold) {
		own := b.ownName()
		config.Grown = func(added callback.Entry, g callback.Growth) {
			if added.Message != nil && added.Message.Sender == own { // or an event could set off the next
				return
			}
			b.emit(event.Event{Kind: threshold, Client: name, Amount: g.Length, Limit: g.MaxLength, FillBefore: g.Before, Fill: g.After})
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
	return persistence.EntryID{Message: e.ID, Queued: e.Stored}
}

// switches pairs each stored option with its place in an entry.
func switches(e *callback.Entry, visit func(persistence.Options, *bool)) {
	visit(persistence.Oneway, &e.Route.Oneway)
	visit(persistence.NoContent, &e.Route.NoContent)
	visit(persistence.NoMeta, &e.Route.NoMeta)
	visit(persistence.NewestOnly, &e.Route.NewestOnly)
	visit(persistence.ForSubject, &e.Route.ForSubject)
	visit(persistence.Conflate, &e.Route.Conflate)
	visit(persistence.Spare, &e.Route.Spare)
	visit(persistence.Replayed, &e.Route.Replayed)
	visit(persistence.Initial, &e.Initial)
}

func optionsOf(e callback.Entry) (options persistence.Options) {
	switches(&e, func(option persistence.Options, on *bool) {
		if *on {
			options |= option
		}
	})
	return options
}

func (j journal) Add(e callback.Entry) int64 {
	if e.Stored == 0 {
		e.Stored = j.broker.clock.Next()
	}
	row := persistence.Entry{
		EntryID: entryID(e), Receiver: j.receiver, Subscription: e.Route.SubscriptionID,
		Options: optionsOf(e), Priority: e.Priority, Size: int(e.Size), Attempts: int(e.Attempts),
	}
	j.broker.store.AddEntry(row, e.Message)
	return e.Stored
}

func (j journal) Remove(e callback.Entry) { j.broker.store.RemoveEntry(entryID(e)) }

func (j journal) Together(work func()) { j.broker.store.Together(work) }

func (j journal) SetAttempts(e callback.Entry) {
	if e.Route.Work {
		j.broker.store.SetWorkAttempts(e.ID, int(e.Attempts))
	} else {
		j.broker.store.SetAttempts(entryID(e), int(e.Attempts))
	}
}

// Sync passes over a failing disk, which has been logged and must not stop delivery. In a cluster the next leader delivers.
func (j journal) Sync() {
	b := j.broker
	if b.store.Commit().Wait() != nil && b.isClustered() {
		<-b.stopped
	}
}

func (j journal) Pace() { j.broker.store.Pace() }

func (j journal) Load(id int64) (*qos.Message, error) {
	m, err := j.broker.store.Message(id)
	if err != nil {
		j.broker.log.Error("a queued message cannot be read", "receiver", j.receiver, "error", err)
	}
	return m, err
}
