package topic

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Erased is the outcome of an erase.
type Erased struct {
	// OIDs names the topics that it has reached.
	OIDs []string
	// Messages counts those that have left the histories.
	Messages int
}

// Erase ends the topics that a query selects, or only empties their histories.
func (r *Registry) Erase(w *work.Unit, by *Subscriber, query qos.Query, options qos.Erase) (Erased, error) {
	topics, err := r.findPermitted(by.Identity(), auth.Erase, query)
	if err != nil {
		return Erased{}, err
	}
	noticeProperties := qos.Properties{
		qos.StringProperty("__eraseKey", query.XML()),
		qos.StringProperty("__eraseQos", options.XML()),
	}
	var erased Erased
	for _, t := range topics {
		r.Store.GiveWay()
		messages, wasLive := t.erase(w, by.absolute, options, noticeProperties)
		if wasLive {
			erased.OIDs = append(erased.OIDs, t.Key().OID)
			erased.Messages += messages
		}
	}
	r.Work.CommitIfRepeat(w, len(erased.OIDs))
	return erased, nil
}

// erase erases one topic, unless it has ended meanwhile, and counts the messages that it had. It takes both locks.
func (t *Topic) erase(
	w *work.Unit, sender string, options qos.Erase, noticeProperties qos.Properties,
) (messages int, wasLive bool) {
	r := t.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended.Load() {
		return 0, false
	}
	if t.isStored {
		w.NeedCommit()
	}
	r.Store.Together(func() { // or a crash could leave a subscriber both its notice and its subscription
		messages = t.clearHistory()
		if !options.HistoryOnly {
			t.end(w, sender, noticeProperties)
		}
	})
	if options.ForceDestroy && !options.HistoryOnly {
		r.forgetOID(t)
	}
	t.planCleanUp()
	return messages, true
}
