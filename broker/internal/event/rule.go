package event

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Rule publishes the events of some types on one topic.
type Rule struct {
	patterns []pattern
	key      qos.Key
	options  *qos.Publish
	// content may have placeholders, such as $_{loginName}.
	content string
}

// ParseRule reads a comma list of event types, and a destination such as
// `"publish.key=<key oid='door'/>", "publish.content=$_{loginName}"`.
func ParseRule(types, destination string, reader *qos.Reader) (*Rule, error) {
	d, err := parseDestination(destination)
	if err != nil {
		return nil, err
	}
	unit, err := reader.Unit(d.key, nil, d.qos)
	if err != nil {
		return nil, err
	}
	if unit.Key.OID == "" {
		unit.Key.OID = qos.EventOID
	}
	patterns, err := parsePatterns(types)
	if err != nil {
		return nil, err
	}
	return &Rule{patterns: patterns, key: unit.Key, options: unit.QoS, content: d.content}, nil
}

func parsePatterns(types string) ([]pattern, error) {
	var patterns []pattern
	for text := range strings.SplitSeq(types, ",") {
		text = strings.Trim(text, " \t\r\n\"")
		if text == "" {
			continue
		}
		p, err := parsePattern(text)
		if err != nil {
			return nil, err
		}
		patterns = append(patterns, p)
	}
	if len(patterns) == 0 {
		return nil, errors.New("there is no event type")
	}
	return patterns, nil
}

// Key returns the key that the rule publishes with.
func (r *Rule) Key() qos.Key { return r.key }

// IsVolatile reports whether a message of the rule reaches present subscribers only.
func (r *Rule) IsVolatile() bool {
	return r.options.LifeTime() == 0 && len(r.options.Destinations) == 0
}

// Match returns the first of the rule's event types that covers e.
func (r *Rule) Match(e *Event) (eventType string, ok bool) {
	for i := range r.patterns {
		if r.patterns[i].matches(e) {
			return r.patterns[i].text, true
		}
	}
	return "", false
}

// Node supplies what a message may say of the broker.
type Node struct {
	ID, Instance, Version string
	// ClientList and Dump are called only for a content that asks for them.
	ClientList, Dump func() string
}

// placeholder matches one in a content. Its group is the name.
var placeholder = regexp.MustCompile(`\$_\{(\w+)\}`)

// Unit returns the message for an event that matched eventType.
func (r *Rule) Unit(e Event, eventType string, node Node) qos.Unit {
	options := *r.options
	options.Properties = slices.Concat(options.Properties, e.properties(eventType, node.ID))
	content := placeholder.ReplaceAllStringFunc(r.content, func(written string) string {
		return expand(written, &e, eventType, &node)
	})
	return qos.Unit{Key: r.key, Content: []byte(content), QoS: &options}
}

// expand returns the value of a placeholder. An unknown one stays as it is written.
func expand(written string, e *Event, eventType string, node *Node) string {
	name := placeholder.FindStringSubmatch(written)[1]
	switch name {
	case "eventType":
		return eventType
	case "summary":
		return e.summary()
	case "description":
		return e.description(node.ID)
	case "nodeId", "id":
		return node.ID
	case "instanceId":
		return qos.InstanceID(node.ID, node.Instance)
	case "loginName":
		return e.Client.Login
	case "pubSessionId":
		return strconv.FormatInt(e.Client.ID, 10)
	case "clientList":
		return node.ClientList()
	case "datetime":
		return qos.FormatTime(time.Now())
	case "errorCode":
		return string(qos.ParseException(e.Detail, "").Code)
	case "versionInfo":
		return node.Version
	case "xml":
		return node.Dump()
	default:
		return written
	}
}

// Rules is all that a broker publishes of itself.
type Rules []*Rule

// Wants reports whether any rule has an event type of this kind.
func (rs Rules) Wants(kind Kind) bool {
	for _, r := range rs {
		for _, p := range r.patterns {
			if p.kind == kind {
				return true
			}
		}
	}
	return false
}

// Heartbeats returns the intervals that the rules ask for, each once.
func (rs Rules) Heartbeats() []time.Duration {
	var intervals []time.Duration
	for _, r := range rs {
		for _, p := range r.patterns {
			if p.kind == Heartbeat && !slices.Contains(intervals, p.interval()) {
				intervals = append(intervals, p.interval())
			}
		}
	}
	return intervals
}
