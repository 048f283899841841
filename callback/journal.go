package callback

import "github.com/xbroker/xbroker/qos"

// MakeDurable has the journal keep all persistent messages, waiting ones too.
// Point-to-point messages it keeps in any case.
func (q *Queue) MakeDurable() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.durable {
		q.durable = true
		q.rejournal()
	}
}

// isUnjournaled reports whether the journal should have the entry, and does not.
func (q *Queue) isUnjournaled(e *Entry) bool {
	r := e.Route
	return e.Stored == 0 && e.isPersistent() && !r.Work && (q.durable || r.SubscriptionID == qos.PtPSubscriptionID && !r.Spare)
}

// rejournal stores the waiting entries that the journal lacks. Those behind them are stored anew, to keep the order.
func (q *Queue) rejournal() {
	if q.waiting == 0 {
		return
	}
	q.config.Journal.Together(func() {
		overtaken := false
		q.extract(func(e *Entry) bool {
			if old, lacks := *e, q.isUnjournaled(e); lacks || overtaken && old.Stored != 0 {
				e.Stored, overtaken = 0, true
				if e.Stored = q.config.Journal.Add(*e); !lacks {
					q.config.Journal.Remove(old)
				}
			}
			return false
		})
	})
}
