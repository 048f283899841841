package topic

import (
	"cmp"
	"slices"

	"github.com/xbroker/xbroker/broker/internal/backlog"
	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Transient is the part of a registry that the store does not have. Both lists are oldest first.
type Transient struct {
	Topics  []persistence.Topic
	History []TransientMessage
}

// TransientMessage is a message of a history that is not persistent.
type TransientMessage struct {
	*qos.Message
	// Attempts counts how often a job has been handed out.
	Attempts uint16
}

// HandOver leaves what the topics have only in memory to the next leader.
func (r *Registry) HandOver(w *handover.Writer) {
	transient := r.transient()
	for _, t := range transient.Topics {
		w.Topics = append(w.Topics, t)
		w.Added()
	}
	for _, m := range transient.History {
		id := w.Message(m.Message)
		w.History = append(w.History, handover.HistoryEntry{Message: id, Attempts: m.Attempts})
		w.Added()
	}
}

// TransientOf returns what the previous leader has handed over, for [Registry.Restore].
func TransientOf(left *handover.Received) Transient {
	transient := Transient{Topics: left.Topics}
	for _, row := range left.History {
		m := TransientMessage{Message: left.Message(row.Message), Attempts: row.Attempts}
		transient.History = append(transient.History, m)
	}
	return transient
}

// transient returns what a restart would lose. The caller holds no lock.
func (r *Registry) transient() Transient {
	var all Transient
	for t := range r.all {
		t.addTransientTo(&all)
	}
	slices.SortFunc(all.Topics, func(a, b persistence.Topic) int { return cmp.Compare(a.Created, b.Created) })
	slices.SortFunc(all.History, func(a, b TransientMessage) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// addTransientTo adds the topic's part. It takes the topic's lock.
func (t *Topic) addTransientTo(all *Transient) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended.Load() || !t.isConfigured() {
		return
	}
	if !t.isStored {
		all.Topics = append(all.Topics, t.row())
	}
	if !t.history.amount.HasTransient() {
		return
	}
	for item := range t.history.All {
		if item.IsPersistent() {
			continue
		}
		if item.Is(backlog.Taken) { // its worker may have got it, so the next gets it as a repeat
			item.Attempts++
		}
		all.History = append(all.History, TransientMessage{Message: item.Message, Attempts: item.Attempts})
	}
}
