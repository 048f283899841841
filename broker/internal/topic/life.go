package topic

import (
	"time"

	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

func (t *Topic) isReferenced() bool {
	return t.history.Len() > 0 || t.exact > 0 || t.queued.Load() > 0
}

// expiryGrain keeps a stream of expiring messages from waking the topic for
// each. Readers never see an expired one regardless.
const expiryGrain = int64(50 * time.Millisecond)

// reconsider plans the topic's next expiry or its end, after any change.
func (t *Topic) reconsider() {
	switch {
	case t.ended.Load():
		if t.queued.Load() == 0 {
			t.registry.byOID.CompareAndDelete(t.key().OID, t)
		}
	case t.isReferenced():
		t.unusedSince = 0
		if next := t.history.NextExpiry(); next != 0 {
			t.wakeAt(next + expiryGrain)
		}
	case t.settings.DestroyDelay == 0:
		t.registry.Work.Later(t.tend)
	case t.settings.DestroyDelay > 0:
		if t.unusedSince == 0 {
			t.unusedSince = time.Now().UnixNano()
		}
		t.wakeAt(t.unusedSince + int64(t.settings.DestroyDelay))
	}
}

// wakeAt leaves a timer alone that is due sooner, so a busy topic rarely touches it.
func (t *Topic) wakeAt(at int64) {
	if t.timerAt != 0 && t.timerAt <= at || t.registry.stopped.Load() {
		return
	}
	t.stopTimer()
	t.timerAt = at
	t.timer = time.AfterFunc(time.Until(time.Unix(0, at)), func() { t.registry.Work.Run(t.tend) })
}

func (t *Topic) stopTimer() {
	if t.timer != nil {
		t.timer.Stop()
	}
	t.timer, t.timerAt = nil, 0
}

// tend drops expired messages, and ends the topic if its time has come.
func (t *Topic) tend(w *work.Unit) {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopTimer(); t.ended.Load() || t.registry.stopped.Load() {
		return
	}
	t.dropExpired()
	delay := int64(t.settings.DestroyDelay)
	overdue := delay == 0 || delay > 0 && t.unusedSince != 0 && time.Now().UnixNano()-t.unusedSince >= delay
	if overdue && !t.isReferenced() {
		t.end(w, t.identity.Load().creator, nil)
	}
	t.reconsider()
}

// end tells the subscribers and leaves nothing of the topic but its queued
// updates. The caller holds both locks.
func (t *Topic) end(w *work.Unit, sender string, request qos.Properties) {
	r := t.registry
	t.ended.Store(true)
	t.stopTimer()
	t.clearHistory()
	t.announceArrival()
	for _, b := range t.bindings {
		b.notifyErased(sender, request)
	}
	for len(t.bindings) > 0 {
		b := t.bindings[len(t.bindings)-1]
		b.unbind()
		if b.query.Type == qos.Exact {
			r.forget(w, b.subscription)
		}
	}
	for _, sub := range t.leftBy {
		if sub.holds > 0 {
			r.save(w, sub)
		}
	}
	if t.stored {
		r.Store.DeleteTopic(t.key().OID)
		w.NeedCommit()
	}
	r.unlist(t)
	if t.isConfigured() {
		r.Host.Emit(event.Event{Kind: event.TopicDead, Topic: t.key()})
	}
}
