package broker

import (
	"math"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// replay queues a dead message for its receiver, marked as a repeat, and reports whether it has fitted.
func (b *Broker) replay(l *dead.Letter, m *qos.Message) bool {
	e := callback.NewEntry(m)
	e.Attempts = uint16(min(l.Attempts+1, math.MaxUint16-1))
	if strings.HasPrefix(l.Receiver, topic.ReceiverPrefix) {
		return b.topics.Requeue(m, e.Attempts)
	}
	name, err := qos.ParseSessionName(l.Receiver)
	if err != nil {
		return false // somebody has altered the file
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	s, isLive := b.sessions.ByName(name)
	wasSubscribed := l.Subscription != qos.PtPSubscriptionID
	if isLive && wasSubscribed {
		if id, found := b.topics.SubscriptionFor(s.subscriber, m.Key.OID, l.Subscription); found {
			e.Route = &callback.Route{
				SubscriptionID: id,
				NoContent:      l.Options&persistence.NoContent != 0, NoMeta: l.Options&persistence.NoMeta != 0,
			}
			return putIfFits(s.queue, e)
		}
	}
	if !isLive && name.ID < 0 { // no client can ask for that name again
		if wasSubscribed && b.topics.IsWorkQueue(m.Key.OID) {
			return b.topics.Requeue(m, e.Attempts)
		}
		name = name.User()
	}
	return b.replayAddressed(name, e)
}

func putIfFits(queue *callback.Queue, e callback.Entry) bool {
	expired, err := queue.Reserve(e)
	callback.Settle(expired, callback.Dropped)
	if err != nil {
		return false
	}
	_, err = queue.PutReserved(e) // an entry without a source replaces none
	return err == nil
}

// replayAddressed sends an entry as a point-to-point message with forceQueuing. The caller holds b.mu.
func (b *Broker) replayAddressed(name qos.SessionName, e callback.Entry) (isQueued bool) {
	d := dispatch{entry: e, onlyIfFits: true}
	defer b.release(&d)
	if b.address(&d, qos.Destination{Name: name, ForceQueuing: true}) != nil {
		return false
	}
	for i := range d.recipients {
		to := &d.recipients[i]
		e.Route = &callback.Route{SubscriptionID: qos.PtPSubscriptionID, ForSubject: to.ForSubject, Spare: to.Spare}
		if !to.Reserved { // a full session of a user who has others
			continue
		}
		if _, err := to.Put(e); err == nil {
			isQueued = true
		}
	}
	return isQueued
}
