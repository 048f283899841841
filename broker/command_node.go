package broker

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// compatibleVersion is the xmlBlaster release whose behaviour clients may expect.
const compatibleVersion = "2.2.1"

// commas and lines are lists, joined as they are named.
type (
	commas []string
	lines  []string
)

func formatValue(value any) string {
	switch v := value.(type) {
	case commas:
		return strings.Join(v, ",")
	case lines:
		return strings.Join(v, "\n")
	case time.Time:
		return qos.FormatTime(v)
	case time.Duration:
		return strconv.FormatInt(int64(v.Seconds()), 10)
	default:
		return fmt.Sprint(v)
	}
}

// view is the broker as the clients of one node see it.
type view struct {
	*Broker
	node string
}

// plainFigures tell nothing of any one client or topic, so all may read them.
var plainFigures = commands[view]{
	"freeMem":          figure(func(view) any { total, used := memory(); return total - used }),
	"totalMem":         figure(func(view) any { total, _ := memory(); return total }),
	"usedMem":          figure(func(view) any { _, used := memory(); return used }),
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

var nodeCommands = commands[*Session]{
	"clientList":       figure(func(s *Session) any { return commas(s.broker.logins()) }),
	"clients":          figure(func(s *Session) any { return lines(s.broker.logins()) }),
	"topicList":        figure(func(s *Session) any { return commas(s.broker.oids()) }),
	"topics":           figure(func(s *Session) any { return lines(s.broker.oids()) }),
	"subscriptionList": figure(func(s *Session) any { return commas(s.broker.subscriptionIDs()) }),
	"subscriptions":    figure(func(s *Session) any { return lines(s.broker.subscriptionIDs()) }),
	"dump":             figure(func(s *Session) any { return s.broker.dump(s.subscriber.Identity()) }),
	"exit":             func(s *Session) command { return command{set: s.broker.exit} },
}

func (c call) nodeCommand() (command, error) {
	if plainFigures[c.name] != nil {
		return plainFigures.on(view{c.caller.broker, c.node}, c)
	}
	cmd, err := nodeCommands.on(c.caller, c)
	if err != nil {
		return cmd, err
	} else if c.name == "exit" && c.node != c.caller.broker.config.Node {
		return cmd, qos.ErrIllegalArgument.Errorf("only the leader can be stopped by a command; send SIGTERM to %s", c.node)
	}
	return cmd, c.requireAdmin()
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

func (b *Broker) exit(value string) error {
	code, err := strconv.ParseUint(value, 10, 8)
	switch {
	case err != nil:
		return qos.ErrIllegalArgument.Errorf("exit takes a code from 0 to 255, not %.40q", value)
	case b.config.Exit == nil:
		return qos.ErrIllegalArgument.Errorf("this broker is embedded in a program, and stops with it")
	}
	b.config.Exit(int(code))
	return nil
}

// sysprops holds the properties that administrators see. Setting one changes
// what they see, not how the broker runs.
type sysprops struct {
	mu     sync.Mutex
	values map[string]string
}

const (
	maxSysprops     = 10_000
	maxSyspropBytes = 4 << 10
)

func (p *sysprops) init(values map[string]string) {
	p.values = make(map[string]string)
	maps.Copy(p.values, values)
}

func (p *sysprops) command(name string) command {
	return command{
		read: func() (any, error) {
			p.mu.Lock()
			defer p.mu.Unlock()
			if value, isSet := p.values[name]; isSet {
				return value, nil
			}
			return nil, nil
		},
		set: func(value string) error {
			p.mu.Lock()
			defer p.mu.Unlock()
			if _, isSet := p.values[name]; !isSet && len(p.values) >= maxSysprops || len(name)+len(value) > maxSyspropBytes {
				return qos.ErrOverflow.Errorf("there can be %d properties of %d bytes each", maxSysprops, maxSyspropBytes)
			}
			p.values[name] = value
			return nil
		},
	}
}
