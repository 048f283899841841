package broker

import (
	"errors"
	"time"

	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// notice returns a message of the broker, which leaves queues after its life time if that is above zero.
func (b *Broker) notice(oid string, content []byte, properties qos.Properties, lifeTime time.Duration) *qos.Message {
	options := qos.NewPublish()
	if options.Properties = properties; lifeTime > 0 {
		options.Expiration = &qos.Expiration{LifeTime: lifeTime, ForceDestroy: true}
	}
	m := &qos.Message{Unit: qos.Unit{Key: qos.Key{OID: oid}, Content: content, QoS: options}, Sender: b.ownName()}
	b.clock.Stamp(m)
	return m
}

// notify queues a notice, without pushing anything out of a full queue. A notice
// is never stored, conflated or made a dead message.
func (s *Session) notify(m *qos.Message, beyondLimits bool) error {
	if err := s.requireCallback(); err != nil {
		return err
	}
	e := callback.NewEntry(m)
	e.Route = &callback.Route{SubscriptionID: qos.PtPSubscriptionID, Source: noticeSource{s}}
	if err := s.queue.Room(e); err != nil && !beyondLimits {
		return err
	} else if err != nil {
		e.Route.Unbounded = true
	}
	discarded, err := s.queue.Put(e)
	callback.Settle(discarded, callback.Dropped)
	if s.ended.Load() {
		return errResponderGone
	}
	return err
}

// noticeSource follows the notices in a session's queue, for the requests among them.
type noticeSource struct{ *Session }

func isNotice(e *callback.Entry) bool {
	_, is := e.Route.Source.(noticeSource)
	return is
}

func (noticeSource) Newest() int64 { return 0 }

func (n noticeSource) Settled(entries []callback.Entry, fate callback.Fate) {
	for _, e := range entries {
		switch {
		case fate == callback.Consumed:
			n.broker.pending.Delivered(n.Session, requestID(e.Message))
		case e.DestroyAt == 0 || e.DestroyAt > time.Now().UnixNano(): // else the sender's timeout tells
			n.noticeLost(e.Message, errors.New("the request has been dropped from the session's queue"))
		}
	}
}

func requestID(m *qos.Message) string { return m.QoS.Properties.Value(qos.RequestIDProperty) }

// noticeLost fails the request, if it is one, that a session will never handle.
func (s *Session) noticeLost(m *qos.Message, cause error) {
	if s.ended.Load() {
		cause = errResponderGone
	} else {
		cause = qos.ErrRequestFailed.Errorf("%v", cause)
	}
	s.broker.pending.Settle(s, requestID(m), request.Outcome{Err: cause})
}
