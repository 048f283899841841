package event

import (
	"errors"
	"fmt"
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
	content  string
}

const (
	defaultKey = "<key oid='" + qos.EventOID + "'/>"
	defaultQoS = "<qos><topic><queue relating='history' maxEntries='2'/></topic></qos>"
)

var (
	// A setting starts at the beginning or after a comma, so values may hold commas.
	settingStart = regexp.MustCompile(`(?:^|,)\s*("?)\s*(publish\.\w+)\s*=`)
	token        = regexp.MustCompile(`\$_\{(\w+)\}`)
)

// ParseRule reads a comma list of event types, and a destination such as
// `"publish.key=<key oid='door'/>", "publish.content=$_{loginName}"`.
func ParseRule(types, destination string, reader *qos.Reader) (*Rule, error) {
	settings, err := parseDestination(strings.TrimSpace(destination))
	if err != nil {
		return nil, err
	}
	unit, err := reader.Unit(settings["publish.key"], nil, settings["publish.qos"])
	if err != nil {
		return nil, err
	}
	if unit.Key.OID == "" {
		unit.Key.OID = qos.EventOID
	}
	r := &Rule{key: unit.Key, options: unit.QoS, content: settings["publish.content"]}
	for text := range strings.SplitSeq(types, ",") {
		text = strings.Trim(text, " \t\r\n\"")
		if text == "" {
			continue
		}
		p, err := parsePattern(text)
		if err != nil {
			return nil, err
		}
		r.patterns = append(r.patterns, p)
	}
	if len(r.patterns) == 0 {
		return nil, errors.New("there is no event type")
	}
	return r, nil
}

func parseDestination(text string) (map[string]string, error) {
	settings := map[string]string{"publish.key": defaultKey, "publish.qos": defaultQoS, "publish.content": "$_{eventType}"}
	const expected = "expected publish.key=, publish.qos= or publish.content="
	starts := settingStart.FindAllStringSubmatchIndex(text, -1)
	if text != "" && (starts == nil || starts[0][0] > 0) {
		return nil, fmt.Errorf("%s, not %.40q", expected, text)
	}
	for i, start := range starts {
		end := len(text)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		name, value := text[start[4]:start[5]], strings.TrimSpace(text[start[1]:end])
		if _, known := settings[name]; !known {
			return nil, fmt.Errorf("%s, not %s=", expected, name)
		}
		if quoted := start[3] > start[2]; quoted {
			value = strings.TrimSuffix(strings.TrimRight(value, ", \t\n"), `"`)
		}
		settings[name] = value
	}
	return settings, nil
}

// Key returns the key that the rule publishes with.
func (r *Rule) Key() qos.Key { return r.key }

// IsFleeting reports whether a message of the rule reaches present subscribers only.
func (r *Rule) IsFleeting() bool {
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

// Rules is all that a broker publishes of itself.
type Rules []*Rule

// Wants reports whether any rule has an event type of this kind.
func (rs Rules) Wants(kind Kind) bool {
	return slices.ContainsFunc(rs, func(r *Rule) bool {
		return slices.ContainsFunc(r.patterns, func(p pattern) bool { return p.kind == kind })
	})
}

// Heartbeats returns each interval once.
func (rs Rules) Heartbeats() (intervals []time.Duration) {
	for _, r := range rs {
		for _, p := range r.patterns {
			if p.kind == Heartbeat && !slices.Contains(intervals, p.interval()) {
				intervals = append(intervals, p.interval())
			}
		}
	}
	return intervals
}

// Node supplies what a message may say of the broker.
type Node struct {
	ID, Instance, Version string
	ClientList, Dump      func() string
}

// Unit returns the message for an event that matched eventType.
func (r *Rule) Unit(e Event, eventType string, node Node) qos.Unit {
	options := *r.options
	options.Properties = slices.Concat(options.Properties, e.properties(eventType, node.ID))
	content := token.ReplaceAllStringFunc(r.content, func(written string) string {
		switch token.FindStringSubmatch(written)[1] {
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
	})
	return qos.Unit{Key: r.key, Content: []byte(content), QoS: &options}
}
