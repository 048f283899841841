package broker

import (
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// lossReportInterval keeps a flood of dead messages from flooding the log.
const lossReportInterval = 10 * time.Second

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

// deadLetter keeps and announces a message that receiver, an absolute name, will
// never get. It may be called under any lock, and before the entry leaves its place.
func (b *Broker) deadLetter(e callback.Entry, receiver string, cause error) {
	key := b.topicOf(e)
	if key.OID == qos.DeadMessageOID { // only the announcement of one that is kept
		return
	}
	d := persistence.Dead{
		Message: e.ID, Topic: qos.Key{OID: key.OID, Domain: key.Domain}, Receiver: relativeName(receiver), Reason: cause.Error(),
		Subscription: e.Route.SubscriptionID, Options: optionsOf(e), Attempts: int(e.Attempts), Size: int(e.Size),
	}
	if e.Message != nil {
		d.About = e.Message.About
	}
	b.dead.Add(d, e.Message, persistence.Origin{Queued: e.Stored, History: e.Route.Work})
	b.lossReports.Do(func() { b.outbox.later(func() { b.reportLoss(d) }) })
	// A loss that nobody hears of stays out of the outbox, which all publishers share.
	if b.events.open.Load() && b.topics.IsHeard(qos.DeadMessageOID) {
		b.outbox.later(func() { b.announceDead(e, receiver, cause) })
	}
}

// topicOf returns the key of an entry's topic. It is empty if the topic has ended and the message cannot be read.
func (b *Broker) topicOf(e callback.Entry) *qos.Key {
	if key := topic.KeyOf(e); key != nil {
		return key
	}
	m := e.Message
	if m == nil {
		m, _ = b.store.Message(e.ID)
	}
	if m == nil {
		return new(qos.Key)
	}
	return b.topics.KeyFor(&m.Key)
}

// relativeName takes the node from an absolute name.
func relativeName(absolute string) string {
	_, relative, _ := strings.Cut(strings.TrimPrefix(absolute, "/node/"), "/")
	return relative
}

func (b *Broker) reportLoss(d persistence.Dead) {
	b.log.Warn("a message cannot be delivered, and is kept as a dead message",
		"topic", d.Topic.OID, "receiver", d.Receiver, "cause", d.Reason, "sinceStart", b.dead.Figures().Died)
}

// announceDead publishes a dead message for the administrators who are subscribed. It runs in the outbox.
func (b *Broker) announceDead(e callback.Entry, receiver string, cause error) {
	if e.Message == nil {
		e.Message, _ = b.store.Message(e.ID) // it is kept, and can be listed, whatever happens here
	}
	m := e.Message
	if m == nil {
		return
	}
	update := e.Update()
	options := b.deadMessageQoS()
	options.Properties = qos.Properties{
		qos.StringProperty("__oid", m.Key.OID),
		qos.StringProperty("__key", m.Key.XML()),
		qos.StringProperty("__qos", update.QoSXML()),
		qos.StringProperty("__receiver", receiver),
		qos.StringProperty("__rcvTimestamp", qos.FormatTime(time.Unix(0, m.Received))),
		qos.StringProperty("__deadMessageReason", cause.Error()),
	}
	announcement := qos.Unit{Key: deadMessageKey, Content: m.Content, QoS: options}
	if err := b.publishOwn(announcement, b.topics.About(m)); err != nil {
		b.log.Debug("a dead message cannot be announced", "topic", m.Key.OID, "error", err)
	}
}
