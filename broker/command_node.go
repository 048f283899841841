package broker

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// compatibleVersion is the xmlBlaster release whose behaviour clients may expect.
const compatibleVersion = "2.2.1"

// view is the broker as the clients of one node see it.
type view struct {
	*Broker
	node string
}

// plainFigures tell nothing of any one client or topic, so all may read them.
var plainFigures = commands[view]{
	"freeMem":          figure(func(view) any { total, used := heapBytes(); return total - used }),
	"totalMem":         figure(func(view) any { total, _ := heapBytes(); return total }),
	"usedMem":          figure(func(view) any { _, used := heapBytes(); return used }),
	"uptime":           figure(func(b view) any { return time.Since(b.started) }),
	"numPublish":       figure(func(b view) any { return b.Figures().Publishes }),
	"numGet":           figure(func(b view) any { return b.Figures().Gets }),
	"numUpdate":        figure(func(b view) any { return b.Figures().Updates }),
	"nodeId":           figure(func(b view) any { return b.node }),
	"version":          figure(func(view) any { return compatibleVersion }),
	"runlevel":         figure(func(view) any { return 9 }), // "running"; in any other, requests are refused
	"startupDate":      figure(func(b view) any { return b.started }),
	"serverTimestamp":  figure(func(view) any { return time.Now() }),
	"numClients":       figure(func(b view) any { return len(b.logins()) }),
	"maxClients":       figure(func(b view) any { return b.config.Limits.Sessions }),
	"numTopics":        figure(func(b view) any { n, _ := b.topics.Counts(); return n }),
	"numSubscriptions": figure(func(b view) any { _, n := b.topics.Counts(); return n }),
	"numNodes":         figure(func(b view) any { return len(b.liveNodes()) }),
	"nodeList":         figure(func(b view) any { return commas(b.liveNodes()) }),
}

var nodeCommands = commands[call]{
	"clientList":       figure(func(c call) any { return commas(c.caller.broker.logins()) }),
	"clients":          figure(func(c call) any { return lines(c.caller.broker.logins()) }),
	"topicList":        figure(func(c call) any { return commas(c.caller.broker.oids()) }),
	"topics":           figure(func(c call) any { return lines(c.caller.broker.oids()) }),
	"subscriptionList": figure(func(c call) any { return commas(c.caller.broker.subscriptionIDs()) }),
	"subscriptions":    figure(func(c call) any { return lines(c.caller.broker.subscriptionIDs()) }),
	"dump":             figure(func(c call) any { return c.caller.broker.dump(c.caller.subscriber.Identity()) }),
	"exit":             func(c call) command { return command{set: c.exit} },
}

func (c call) nodeCommand() (command, error) {
	if plainFigures[c.name] != nil {
		return plainFigures.on(view{c.caller.broker, c.node}, c)
	}
	cmd, err := nodeCommands.on(c, c)
	return cmd, cmp.Or(err, c.requireAdmin())
}

func (b *Broker) logins() []string {
	b.mu.Lock()
	logins := slices.Collect(b.sessions.Users())
	b.mu.Unlock()
	slices.Sort(logins)
	return logins
}

// liveSessions returns all sessions, oldest first.
func (b *Broker) liveSessions() []*Session { return oldestFirst(b.roster.All()) }

func (b *Broker) oids() (oids []string) {
	for _, t := range b.topics.Topics() {
		oids = append(oids, t.Key().OID)
	}
	return oids
}

func (b *Broker) subscriptionIDs() (all []string) {
	for _, s := range b.liveSessions() {
		ids, _ := b.topics.Subscriptions(s.subscriber)
		all = append(all, ids...)
	}
	return all
}

func (c call) exit(value string) error {
	b := c.caller.broker
	code, err := strconv.ParseUint(value, 10, 8)
	switch {
	case c.node != b.config.Node:
		return qos.ErrIllegalArgument.Errorf("only the leader can be stopped by a command; send SIGTERM to %s", c.node)
	case err != nil:
		return qos.ErrIllegalArgument.Errorf("exit takes a code from 0 to 255, not %.40q", value)
	case b.config.Exit == nil:
		return qos.ErrIllegalArgument.Errorf("this broker is embedded in a program, and stops with it")
	}
	b.config.Exit(int(code))
	return nil
}
