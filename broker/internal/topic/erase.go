package topic

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// Erased is the outcome of an erase.
type Erased struct {
	OIDs []string
	// Messages counts the history entries that went.
	Messages int
	Stored   bool
}

// Erase ends the topics that a query selects, or only empties their histories.
func (r *Registry) Erase(by *Subscriber, query qos.Query, options qos.Erase) (done Erased, err error) {
	topics, err := r.permitted(by.Identity(), auth.Erase, query)
	if err != nil {
		return done, err
	}
	request := qos.Properties{qos.StringProperty("__eraseKey", query.XML()), qos.StringProperty("__eraseQos", options.XML())}
	for _, t := range topics {
		r.Store.GiveWay()
		t.erase(by.absolute, options, request, &done)
	}
	return done, nil
}

func (t *Topic) erase(sender string, options qos.Erase, request qos.Properties, done *Erased) {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended.Load() {
		return
	}
	done.OIDs = append(done.OIDs, t.key().OID)
	done.Stored = done.Stored || t.stored
	t.registry.Store.Together(func() { // or a crash could leave a subscriber both its notice and its subscription
		if done.Messages += t.clearHistory(); !options.HistoryOnly {
			done.Stored = t.end(sender, request) || done.Stored
		}
	})
	if options.ForceDestroy && !options.HistoryOnly {
		t.registry.byOID.CompareAndDelete(t.key().OID, t)
	}
	t.reconsider()
}
