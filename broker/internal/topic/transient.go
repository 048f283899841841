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
	History []Remembered
}

// Remembered is a message in its topic's history.
type Remembered struct {
	*qos.Message
	// Attempts counts how often a job has been handed out.
	Attempts uint16
}

// Transient returns what a restart would lose.
func (r *Registry) Transient() (all Transient) {
	for t := range r.all {
		t.addTransient(&all)
	}
	slices.SortFunc(all.Topics, func(a, b persistence.Topic) int { return cmp.Compare(a.Created, b.Created) })
	slices.SortFunc(all.History, func(a, b Remembered) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

func (t *Topic) addTransient(all *Transient) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended.Load() || !t.isConfigured() {
		return
	}
	if !t.stored {
		all.Topics = append(all.Topics, t.row())
	}
	if !t.history.amount.HasTransient() {
		return
	}
	for item := range t.history.All {
		if item.IsPersistent() {
			continue
		}
		if item.Is(backlog.Taken) { // its worker may have it
			item.Attempts++
		}
		all.History = append(all.History, Remembered{item.Message, item.Attempts})
	}
}

// restoreTopicsBefore brings back the transient topics that are older than an id, and takes them off the list.
func (r *Registry) restoreTopicsBefore(id int64, transient *Transient) {
	for len(transient.Topics) > 0 && transient.Topics[0].Created < id {
		r.restoreTopic(transient.Topics[0], false)
		transient.Topics = transient.Topics[1:]
	}
}

// restoreHistoryBefore is the same for messages.
func (r *Registry) restoreHistoryBefore(id int64, transient *Transient) {
	for len(transient.History) > 0 && transient.History[0].ID < id {
		m := transient.History[0]
		transient.History = transient.History[1:]
		if t := r.live(m.Key.OID); t != nil {
			item := itemOf(m.Message)
			item.Attempts = m.Attempts
			t.enter(item, m.About != nil)
		}
	}
}

// HandOver leaves what the topics have only in memory to the next leader.
func (r *Registry) HandOver(w *handover.Writer) {
	transient := r.Transient()
	for _, t := range transient.Topics {
		w.Topics = append(w.Topics, t)
		w.Added()
	}
	for _, m := range transient.History {
		w.History = append(w.History, handover.Remembered{Message: w.Message(m.Message), Attempts: m.Attempts})
		w.Added()
	}
}

// TransientOf returns that as the previous leader has left it.
func TransientOf(left *handover.Received) Transient {
	transient := Transient{Topics: left.Topics}
	for _, row := range left.History {
		transient.History = append(transient.History, Remembered{Message: left.Message(row.Message), Attempts: row.Attempts})
	}
	return transient
}
