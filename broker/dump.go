package broker

import (
	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// dump describes the sessions, and the topics that reader may get; none for a nil reader.
func (b *Broker) dump(reader *auth.Identity) string {
	node := b.config.Node
	x := new(xmltext.Builder).Start("xmlBlaster").Attr("id", node).Raw("\n")
	for _, s := range b.liveSessions() {
		status := s.queue.Status()
		x.Start("SessionInfo").Attr("id", s.subscriber.Absolute()).Attr("connectionState", status.State.String()).
			Int("queued", status.Length).Int("updates", status.Delivered).
			Int("idle", s.life.Idle().Milliseconds()).Int("timeout", s.current().Timeout.Milliseconds()).End().Raw("\n")
	}
	for _, box := range b.absentSessions() {
		x.Start("SessionInfo").Attr("id", box.name.Absolute(node)).Attr("connectionState", absentState).
			Int("queued", box.queue.Status().Length).End().Raw("\n")
	}
	if reader == nil {
		return x.String()
	}
	for _, t := range b.topics.Topics() {
		if info := t.Info(); reader.May(auth.Get, info.Key) {
			x.Start("TopicHandler").Attr("id", node+"/topic/"+info.Key.OID).Attr("state", info.State).
				Start("uniqueKey").Text(info.Key.OID).End().Raw(info.Key.XML()).
				Start("historyQueue").Int("numOfEntries", int64(info.History)).Int("maxEntries", info.Settings.History).End().
				Start("subscribers").Int("count", int64(len(info.Subscribers))).End().End().Raw("\n")
		}
	}
	return x.String()
}
