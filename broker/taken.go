package broker

import (
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// taken is a message that a query has consumed. Until the client has the answer, the call's result is its only place.
type taken struct {
	Message                     persistence.PlainMessage
	SubscriptionID              string
	Redeliver, Index, QueueSize int
	Initial, NoContent, NoMeta  bool
}

// takeOnce returns what another sending of the call has consumed. If none has, and the source is due, it takes from that.
func (c Caller) takeOnce(source queueSource, isDue bool) (updates []qos.Update, stored bool, err error) {
	call := c.beginCall()
	defer call.End()
	earlier, found, err := once.Recall[[]taken](call)
	if err != nil {
		return nil, false, err
	}
	if found {
		updates, err = updatesOf(earlier)
		return updates, true, err
	}
	if !isDue {
		return nil, false, nil
	}
	call.Together(func() {
		updates, stored, err = source.take()
		if call.HasID() && len(updates) > 0 {
			rememberTaken(call, updates, stored)
		}
	})
	if source.taken != nil {
		source.taken()
	}
	return updates, stored, err
}

func rememberTaken(call once.Call, updates []qos.Update, stored bool) {
	var all []taken
	var bytes int
	for _, u := range updates {
		bytes += u.Size()
		all = append(all, taken{
			Message: persistence.Plain(u.Message), SubscriptionID: u.SubscriptionID,
			Redeliver: u.Redeliver, Index: u.Index, QueueSize: u.QueueSize,
			Initial: u.Initial, NoContent: u.NoContent, NoMeta: u.NoMeta,
		})
	}
	if stored {
		call.Store(all, bytes)
	} else {
		call.Note(all, bytes)
	}
}

func updatesOf(all []taken) (updates []qos.Update, err error) {
	for _, t := range all {
		m, err := t.Message.Message()
		if err != nil {
			return nil, err
		}
		updates = append(updates, qos.Update{
			Message: m, SubscriptionID: t.SubscriptionID,
			Redeliver: t.Redeliver, Index: t.Index, QueueSize: t.QueueSize,
			Initial: t.Initial, NoContent: t.NoContent, NoMeta: t.NoMeta,
		})
	}
	return updates, nil
}
