package topic

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Erased is the outcome of an erase.
type Erased struct {
	OIDs []string
	// Messages counts the history entries that went.
	Messages int
}

// Erase ends the topics that a query selects, or only empties their histories.
func (r *Registry) Erase(w *work.Unit, by *Subscriber, query qos.Query, options qos.Erase) (done Erased, err error) {
	topics, err := r.permitted(by.Identity(), auth.Erase, query)
	if err != nil {
		return done, err
	}
	request := qos.Properties{qos.StringProperty("__eraseKey", query.XML()), qos.StringProperty("__eraseQos", options.XML())}
	for _, t := range topics {
		r.Store.GiveWay()
		t.erase(w, by.absolute, options, request, &done)
	}
	r.Work.CommitIfRepeat(w, len(done.OIDs))
	return done, nil
}

func (t *Topic) erase(w *work.Unit, sender string, options qos.Erase, request qos.Properties, done *Erased) {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended.Load() {
		return
	}
	done.OIDs = append(done.OIDs, t.key().OID)
	if t.stored {
		w.NeedCommit()
	}
	t.registry.Store.Together(func() { // or a crash could leave a subscriber both its notice and its subscription
		done.Messages += t.clearHistory()
		if !options.HistoryOnly {
			t.end(w, sender, request)
		}
	})
	if options.ForceDestroy && !options.HistoryOnly {
		t.registry.byOID.CompareAndDelete(t.key().OID, t)
	}
	t.reconsider()
}
