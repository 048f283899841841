package broker

import (
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// lossReportInterval keeps a flood of dead messages from flooding the log.
const lossReportInterval = 10 * time.Second

// losses counts dead messages for the log.
type losses struct {
	total   atomic.Int64
	reports rate.Sometimes
}

var deadMessageKey = qos.Key{OID: qos.DeadMessageOID, Tags: internalTag}

func (b *Broker) deadMessageQoS() *qos.Publish {
	options := qos.NewPublish()
	options.Expiration = &qos.Expiration{}
	options.Topic = new(b.config.Reader.DefaultTopic)
	options.Topic.DestroyDelay = qos.Forever
	return options
}

// openDeadMessages makes the topic, so that queries find it before the first loss.
func (b *Broker) openDeadMessages() {
	options := b.deadMessageQoS()
	options.Administrative = true
	if err := b.publishOwn(qos.Unit{Key: deadMessageKey, QoS: options}, nil); err != nil {
		b.log.Error("the topic for dead messages cannot be made", "error", err)
	}
}

// deadLetter announces a message that receiver will never get. It may be called under any lock.
func (b *Broker) deadLetter(e callback.Entry, receiver string, cause error) {
	m := e.Message
	if m == nil {
		b.outbox.later(func() {
			b.log.Error("an undelivered message cannot be read from the store", "receiver", receiver, "received", e.Received)
		})
		return
	}
	// A loss that nobody hears of stays out of the outbox, which all publishers share.
	if b.reportLoss(m, receiver, cause); m.Key.OID == qos.DeadMessageOID || !b.topics.IsHeard(qos.DeadMessageOID) {
		return
	}
	b.outbox.later(func() {
		update := qos.Update{Message: m}
		if e.Route != nil {
			update = e.Update()
		}
		options := b.deadMessageQoS()
		options.Properties = qos.Properties{
			qos.StringProperty("__oid", m.Key.OID),
			qos.StringProperty("__key", m.Key.XML()),
			qos.StringProperty("__qos", update.QoSXML()),
			qos.StringProperty("__receiver", receiver),
			qos.StringProperty("__rcvTimestamp", qos.FormatTime(time.Unix(0, m.Received))),
			qos.StringProperty("__deadMessageReason", cause.Error()),
		}
		if err := b.publishOwn(qos.Unit{Key: deadMessageKey, Content: m.Content, QoS: options}, b.topics.About(m)); err != nil {
			b.reportLoss(m, qos.DeadMessageOID, err)
		}
	})
}

func (b *Broker) reportLoss(m *qos.Message, receiver string, cause error) {
	total := b.losses.total.Add(1)
	b.losses.reports.Do(func() {
		b.outbox.later(func() {
			b.log.Warn("a message cannot be delivered", "topic", m.Key.OID, "receiver", receiver, "cause", cause, "sinceStart", total)
		})
	})
}
