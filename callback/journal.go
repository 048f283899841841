package callback

import (
	"github.com/xbroker/xbroker/qos"
)

// MakeDurable has the journal keep all persistent messages, also those that wait or are out.
// Point-to-point messages it keeps in any case.
func (q *Queue) MakeDurable() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.durable {
		q.durable = true
		if q.length > 0 {
			q.config.Journal.Together(func() { q.rejournal(q.journalOut()) })
		}
	}
}

// journalOut is rejournal for the entries that are out, which the receiver may have.
// It reports whether it has stored any.
func (q *Queue) journalOut() (overtaken bool) {
	out := q.amendOut()
	for i, e := range out {
		e.countAttempt()
		overtaken = q.storeInOrder(&e, overtaken)
		out[i].Stored = e.Stored
	}
	return overtaken
}

// isUnjournaled reports whether the journal should have the entry, and does not.
func (q *Queue) isUnjournaled(e *Entry) bool {
	r := e.Route
	return e.Stored == 0 && e.isPersistent() && !r.Work && (q.durable || r.SubscriptionID == qos.PtPSubscriptionID && !r.Spare)
}

// rejournal stores the waiting entries that the journal lacks.
func (q *Queue) rejournal(overtaken bool) {
	q.config.Journal.Together(func() {
		q.extract(func(e *Entry) bool {
			overtaken = q.storeInOrder(e, overtaken)
			return false
		})
	})
}

// storeInOrder stores an entry that the journal lacks. That overtakes those behind
// it, which are stored anew to keep the order. It reports whether the next is overtaken.
func (q *Queue) storeInOrder(e *Entry, overtaken bool) bool {
	old, lacks := *e, q.isUnjournaled(e)
	if lacks || overtaken && old.Stored != 0 {
		e.Stored = 0
		if e.Stored = q.config.Journal.Add(*e); !lacks {
			q.config.Journal.Remove(old)
		}
	}
	return overtaken || lacks
}
