// Package queue connects the queues of sessions and mailboxes to the store, the limits and the events of a broker.
package queue

import (
	"log/slog"

	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Factory makes queues. Its fields must not change once it has.
type Factory struct {
	Store   *persistence.Store
	Storage policy.Storage
	Clock   *clock.Clock
	Work    *work.Runner
	Events  *event.Publisher
	Memory  callback.Memory
	Log     *slog.Logger
	// OwnName is the sender of the broker's own messages.
	OwnName string
	// DiskBytes and PageBytes are as in a [callback.Config].
	DiskBytes, PageBytes int64
	// Budget is for all queues together.
	Budget *callback.Budget
	// Stopped is closed once the broker has stopped all queues.
	Stopped <-chan struct{}
}

// New returns a queue without stated limits. Its growth makes events of the kind threshold. The config has its owner.
func (f *Factory) New(receiver qos.SessionName, threshold event.Kind, config callback.Config) *callback.Queue {
	config.Journal = journal{f, receiver}
	config.Memory = f.Memory
	config.DiskBytes = f.DiskBytes
	config.PageBytes = f.PageBytes
	config.Budget = f.Budget
	config.Running = f.Work.Goroutines()
	if f.Events.Rules.Wants(threshold) {
		config.Grown = f.emitter(receiver, threshold)
	}
	return callback.New(config, qos.Queue{})
}

func (f *Factory) emitter(receiver qos.SessionName, threshold event.Kind) func(callback.Entry, callback.Growth) {
	return func(added callback.Entry, g callback.Growth) {
		isOwn := added.Message != nil && added.Message.Sender == f.OwnName
		if isOwn { // or an event could set off the next
			return
		}
		f.Events.Emit(event.Event{
			Kind: threshold, Client: receiver, Amount: g.Length, Limit: g.MaxLength, FillBefore: g.Before, Fill: g.After,
		})
	}
}
