package broker

import (
	"errors"

	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Visitor is a browser's stay, as one leader hands it to the next.
type Visitor struct {
	// State is the web's own.
	State []byte
	// Pass is nil unless the visitor has logged in.
	Pass *Pass
}

// HandOver is [Broker.Close] for a leader that stops as planned. It leaves all that it has only in memory
// to its successor. It asks for the visitors once no call can change them any more.
func (b *Broker) HandOver(visitors func() []Visitor) error {
	b.leader.Drain(b.gate)
	if !b.stop((*callback.Queue).StopNow) {
		return work.ErrStopping
	}
	w := handover.NewWriter(b.store)
	handOverVisitors(w, visitors())
	b.commands.HandOver(w)
	b.sessions.HandOver(w)
	b.mailboxes.HandOver(w)
	b.requests.HandOver(w)
	b.topics.HandOver(w)
	b.queues().HandOver(w)
	b.dead.Keeper.HandOver(w)
	err := w.Close(b.clock.Next())
	return errors.Join(err, b.store.Close())
}

func handOverVisitors(w *handover.Writer, visitors []Visitor) {
	for _, v := range visitors {
		row := handover.Visitor{State: v.State}
		if v.Pass != nil {
			row.Pass = v.Pass.pass.Describe()
		}
		w.Visitors = append(w.Visitors, row)
		w.Added()
	}
}

// restoreVisitors leaves out those whose passwords have changed.
// It returns the passes by the sessions that rely on them.
func (b *Broker) restoreVisitors(left *handover.Received) map[qos.SessionName]*session.Pass {
	var visitors []Visitor
	passes := make(map[qos.SessionName]*session.Pass)
	for _, row := range left.Visitors {
		if row.Pass == nil {
			visitors = append(visitors, Visitor{State: row.State})
			continue
		}
		pass := b.sessions.RestorePass(row.Pass)
		if pass == nil {
			continue
		}
		visitors = append(visitors, Visitor{State: row.State, Pass: &Pass{pass}})
		for _, name := range row.Pass.Sessions {
			passes[name] = pass
		}
	}
	b.visitors.Store(&visitors)
	return passes
}

// TakeVisitors returns, once, the visitors that the previous leader has handed over.
func (b *Broker) TakeVisitors() []Visitor { return *b.visitors.Swap(new([]Visitor)) }
