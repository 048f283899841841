package broker

import (
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/handover"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// readHandover returns what the previous leader has left, which is nothing unless it has stopped as
// planned. The rows go in a commit that comes before any client does, so no later leader reads them again.
func (b *Broker) readHandover() (*handover.Received, error) {
	left, err := handover.Read(b.store)
	if err != nil {
		return nil, err
	}
	if left.IsThere {
		b.store.DeleteHandover()
		b.clock.Continue(left.HighestID())
	}
	return left, nil
}

// TakeVisitors returns, once, the visitors that the previous leader has handed over.
func (b *Broker) TakeVisitors() []Visitor {
	b.mu.Lock()
	defer b.mu.Unlock()
	visitors := b.visitors
	b.visitors = nil
	return visitors
}

// restoreVisitors leaves out those whose passwords have changed. It returns the
// passes by the sessions that rely on them. The caller holds b.mu.
func (b *Broker) restoreVisitors(left *handover.Received) map[qos.SessionName]*Pass {
	passes := make(map[qos.SessionName]*Pass)
	for _, v := range left.Visitors {
		if v.Pass == nil {
			b.visitors = append(b.visitors, Visitor{State: v.State})
			continue
		}
		id := b.auth.Recall(v.Pass.Principal, auth.Source(v.Pass.Source), v.Pass.Roles, v.Pass.Origin)
		if id == nil || b.stampOf(v.Pass.Principal) != v.Pass.Stamp {
			continue
		}
		pass := b.newPass(clearance{identity: id, decided: v.Pass.Decided}, v.Pass.Origin)
		b.visitors = append(b.visitors, Visitor{State: v.State, Pass: pass})
		for _, name := range v.Pass.Sessions {
			passes[name] = pass
		}
	}
	return passes
}

// restoreSettings follows the sessions. The caller holds b.mu.
func (b *Broker) restoreSettings(left *handover.Received) {
	b.sysprops.adopt(left.Properties)
	for login, limit := range left.MaxSessions {
		if u := b.users[login]; u != nil {
			u.maxSessions = limit
		}
	}
	for _, row := range left.Sessions {
		if s, isLive := b.sessions.ByName(row.Name); isLive {
			s.addRemote(row.Remote)
		}
	}
	for _, row := range left.Mailboxes {
		box := b.newMailbox(row.Name)
		box.setLimits(row.Limits)
		box.kept = row.IsKept
	}
	for _, d := range left.Dead {
		b.dead.Adopt(d, left.Message(d.Message))
	}
}

func transientTopics(left *handover.Received) topic.Transient {
	transient := topic.Transient{Topics: left.Topics}
	for _, row := range left.History {
		transient.History = append(transient.History, topic.Remembered{Message: left.Message(row.Message), Attempts: row.Attempts})
	}
	return transient
}

// restoreInquiry lets a request wait for its responses and for the repeat of its call. The caller holds b.mu.
func (b *Broker) restoreInquiry(row handover.Inquiry) {
	in := &inquiry{timeout: row.Timeout, sent: time.Now().Add(-row.Age)}
	var progress []handover.Recipient
	for _, r := range row.Recipients {
		if s, isLive := b.sessions.ByName(r.Name); isLive {
			in.recipients = append(in.recipients, s)
			progress = append(progress, r)
		}
	}
	if len(progress) == 0 { // the repeat learns that the response is lost
		return
	}
	in.Exchange = b.pending.Open(row.ID, in.recipients, b.config.Limits.ResultBytes)
	for i, r := range progress {
		if !r.IsOwed {
			b.pending.Settle(in.recipients[i], row.ID, request.Outcome{Content: r.Content, Err: failure{r.Code, r.Message}.err()})
		} else if r.IsDelivered {
			b.pending.Delivered(in.recipients[i], row.ID)
		}
	}
	b.inquiries.add(row.Call, in)
	b.keepInquiry(row.Call, in)
}

// transientEntries are those that have been handed over, until they are back in their queues.
type transientEntries struct {
	left *handover.Received
	// after has them by the stored entry that they follow.
	after map[int64][]handover.Entry
}

func newTransientEntries(left *handover.Received) transientEntries {
	t := transientEntries{left: left, after: make(map[int64][]handover.Entry)}
	for _, row := range left.Entries {
		t.after[row.After] = append(t.after[row.After], row)
	}
	return t
}

// restoreAfter brings back the transient entries that follow a stored one, or with 0 those at the front.
func (r *queueRestorer) restoreAfter(queued int64) {
	for _, row := range r.transient.after[queued] {
		r.restoreTransient(row)
	}
	delete(r.transient.after, queued)
}

func (r *queueRestorer) restoreTransient(row handover.Entry) {
	b := r.broker
	m := r.transient.left.Message(row.Message)
	e := callback.NewEntry(m)
	e.Priority = row.Priority
	e.Attempts = row.Attempts
	e.DestroyAt = row.DestroyAt
	e.Route = &callback.Route{SubscriptionID: row.Subscription, Source: b.topics.Source(m.Key.OID, m.ID), Unbounded: row.IsUnbounded}
	r.completeRoute(&e, row.Options, m.Key.OID)
	s, isLive := b.sessions.ByName(row.Receiver)
	switch {
	case row.InMailbox:
		r.keepFor(row.Receiver, e)
	case !isLive:
		b.deadLetter(e, row.Receiver.Absolute(b.config.Node), errNotPersistent)
	case row.IsNotice:
		e.Route = &callback.Route{SubscriptionID: row.Subscription, Source: noticeSource{s}, Unbounded: row.IsUnbounded}
		s.queue.Adopt(e)
	default:
		adopt(e, s.queue)
	}
}
