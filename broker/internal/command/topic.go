package command

import (
	"fmt"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// foundTopic is a topic as a command finds it.
type foundTopic struct {
	call
	target *topic.Topic
}

// historyQuery is the only command of a topic that needs no administrator.
const historyQuery = "historyQueueEntries"

var topicCommands = table[foundTopic]{
	"stateStr":            figure(func(t foundTopic) any { return t.target.Info().State }),
	"numOfHistoryEntries": figure(func(t foundTopic) any { return t.target.Info().History }),
	"numSubscribers":      figure(func(t foundTopic) any { return len(t.target.Info().Subscribers) }),
	"subscribers":         figure(func(t foundTopic) any { return lines(t.target.Info().Subscribers) }),
	"destroyDelay":        figure(func(t foundTopic) any { return t.target.Info().Settings.DestroyDelay.Milliseconds() }),
	"eraseTopic":          action(foundTopic.eraseTopic),
	"clearHistoryQueue":   action(foundTopic.clearHistory),
	historyQuery:          entries(foundTopic.openHistory),
}

func (c call) topicCommand(oid string) (command, error) {
	t := c.Topics.Topic(oid)
	key := &qos.Key{OID: oid}
	if t != nil {
		key = t.Key()
	}
	if err := c.authorizeTopic(key); err != nil {
		return command{}, err
	}
	if c.action != auth.Get {
		return command{}, qos.ErrIllegalArgument.Errorf("the commands of a topic are run with get")
	}
	if t == nil {
		return command{}, qos.ErrIllegalArgument.Errorf("the topic %.200q is unknown", oid)
	}
	return topicCommands.on(foundTopic{c, t}, c)
}

func (c call) authorizeTopic(key *qos.Key) error {
	if c.name != historyQuery {
		return c.requireAdmin()
	}
	id := c.by.Session.Identity()
	if !id.May(auth.Get, key) {
		return id.Refusal(auth.Get, key.OID)
	}
	return nil
}

func (t foundTopic) erase(options qos.Erase) (topic.Erased, error) {
	return t.Topics.Erase(t.by.Unit, t.by.Session.Subscriber(), qos.Query{Text: t.target.Key().OID}, options)
}

func (t foundTopic) eraseTopic() (any, error) {
	_, err := t.erase(qos.Erase{ForceDestroy: true})
	return fmt.Sprintf("the topic %s is erased", t.target.Key().OID), err
}

// clearHistory returns the number of messages that went.
func (t foundTopic) clearHistory() (any, error) {
	erased, err := t.erase(qos.Erase{HistoryOnly: true})
	return erased.Messages, err
}

func (t foundTopic) openHistory(query queueQuery) (queueSource, error) {
	id := t.by.Session.Identity()
	key := t.target.Key()
	if query.consume && !id.May(auth.Erase, key) {
		return queueSource{}, id.Refusal(auth.Erase, key.OID)
	}
	take := func(w *work.Unit) ([]qos.Update, error) {
		return t.target.Take(w, id, query.maxEntries, t.Guard.ResultLimit(), query.consume)
	}
	return queueSource{await: t.target.Await, take: take}, nil
}
