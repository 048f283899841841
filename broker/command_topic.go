package broker

import (
	"fmt"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

// foundTopic is a topic as a command finds it.
type foundTopic struct {
	*topic.Topic
	caller *Session
}

const historyQuery = "historyQueueEntries"

var topicCommands = commands[foundTopic]{
	"stateStr":            figure(func(t foundTopic) any { return t.Info().State }),
	"numOfHistoryEntries": figure(func(t foundTopic) any { return t.Info().History }),
	"numSubscribers":      figure(func(t foundTopic) any { return len(t.Info().Subscribers) }),
	"subscribers":         figure(func(t foundTopic) any { return lines(t.Info().Subscribers) }),
	"destroyDelay":        figure(func(t foundTopic) any { return t.Info().Settings.DestroyDelay.Milliseconds() }),
	"eraseTopic": action(func(t foundTopic) (any, error) {
		_, err := t.erase(qos.Erase{ForceDestroy: true})
		return fmt.Sprintf("the topic %s is erased", t.Key().OID), err
	}),
	"clearHistoryQueue": action(func(t foundTopic) (any, error) { return t.erase(qos.Erase{HistoryOnly: true}) }),
	historyQuery:        func(t foundTopic) command { return command{queue: t.openHistory} },
}

func (c call) topicCommand(oid string) (command, error) {
	identity, key := c.caller.subscriber.Identity(), &qos.Key{OID: oid}
	t := c.caller.broker.topics.Topic(oid)
	if t != nil {
		key = t.Key()
	}
	if c.name != historyQuery {
		if err := c.requireAdmin(); err != nil {
			return command{}, err
		}
	} else if !identity.May(auth.Get, key) {
		return command{}, identity.Refusal(auth.Get, oid)
	}
	switch {
	case c.action != auth.Get:
		return command{}, qos.ErrIllegalArgument.Errorf("the commands of a topic are run with get")
	case t == nil:
		return command{}, qos.ErrIllegalArgument.Errorf("the topic %.200q is unknown", oid)
	}
	return topicCommands.on(foundTopic{t, c.caller}, c)
}

// erase returns the number of messages that went.
func (t foundTopic) erase(options qos.Erase) (int, error) {
	b := t.caller.broker
	done, err := b.topics.Erase(t.caller.subscriber, qos.Query{Text: t.Key().OID}, options)
	if err != nil {
		return 0, err
	}
	return done.Messages, b.commit(b.mustCommitRemoval(done.Stored, len(done.OIDs))).Wait()
}

func (t foundTopic) openHistory(query queueQuery) (queueSource, error) {
	identity := t.caller.subscriber.Identity()
	if query.consume && !identity.May(auth.Erase, t.Key()) {
		return queueSource{}, identity.Refusal(auth.Erase, t.Key().OID)
	}
	return queueSource{await: t.Await, take: func() ([]qos.Update, bool, error) {
		return t.Take(identity, query.maxEntries, t.caller.broker.resultLimit(), query.consume)
	}}, nil
}
