package event

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// pattern is one configured event type, such as client/ida/session/*/event/connect.
type pattern struct {
	text string
	kind Kind
	// An empty user, sessionID or oid matches any.
	user, sessionID, oid string
	// amount is a queue's threshold or a heartbeat's milliseconds, and else 0.
	amount int64
	// isPercent is set if the threshold is a share of the queue's limit.
	isPercent bool
}

// Parts of the regular expressions for event types.
const (
	sessionPath   = `client/(?P<user>[^/]+)/(?:session/)?(?P<id>\*|-?\d+)/`
	userPath      = `client/(?P<user>[^/]+)/`
	topicPath     = `topic/(?P<oid>.+)/`
	eitherPath    = `(?:` + sessionPath + `|` + topicPath + `)`
	thresholdPath = `/event/threshold\.(?P<amount>[1-9]\d{0,14})(?P<percent>%?)`
)

// syntax is how the event types of one kind are written.
type syntax struct {
	kind       Kind
	expression *regexp.Regexp
}

func syntaxOf(kind Kind, expression string) syntax {
	return syntax{kind: kind, expression: regexp.MustCompile(`^` + expression + `$`)}
}

var syntaxes = []syntax{
	syntaxOf(Connect, sessionPath+`event/connect`),
	syntaxOf(Disconnect, sessionPath+`event/disconnect`),
	syntaxOf(CallbackState, sessionPath+`event/callbackState`),
	syntaxOf(RemoteProperties, sessionPath+`event/remoteProperties`),
	syntaxOf(Subscribe, eitherPath+`event/subscribe`),
	syntaxOf(UnSubscribe, eitherPath+`event/unSubscribe`),
	syntaxOf(TopicAlive, topicPath+`event/alive`),
	syntaxOf(TopicDead, topicPath+`event/dead`),
	syntaxOf(CallbackThreshold, sessionPath+`queue/callback`+thresholdPath),
	syntaxOf(SubjectThreshold, userPath+`queue/subject`+thresholdPath),
	syntaxOf(HistoryThreshold, topicPath+`queue/history`+thresholdPath),
	syntaxOf(MemoryState, `limits/memory/event/state`),
	syntaxOf(DiskState, `limits/disk/event/state`),
	syntaxOf(Heartbeat, `heartbeat\.(?P<amount>[1-9]\d{1,11})`),
	syntaxOf(LogError, `logging/(?:severe|error)/\*`),
	syntaxOf(LogWarning, `logging/warn(?:ing)?/\*`),
	syntaxOf(Startup, `service/RunlevelManager/event/startupRunlevel9`),
}

func parsePattern(text string) (pattern, error) {
	for _, s := range syntaxes {
		if p, matches := s.parse(text); matches {
			return p, nil
		}
	}
	return pattern{}, fmt.Errorf("%q is not an event type; an example is client/*/session/*/event/connect", text)
}

func (s syntax) parse(text string) (p pattern, matches bool) {
	match := s.expression.FindStringSubmatch(text)
	if match == nil {
		return pattern{}, false
	}
	// part returns "" for a wildcard, and for a part that the syntax does not have.
	part := func(name string) string {
		i := s.expression.SubexpIndex(name)
		if i < 0 || match[i] == "*" {
			return ""
		}
		return match[i]
	}
	amount, _ := strconv.ParseInt(part("amount"), 10, 64) // 0 if there is none
	return pattern{
		text: text, kind: s.kind, user: part("user"), sessionID: part("id"), oid: part("oid"),
		amount: amount, isPercent: part("percent") != "",
	}, true
}

// matches reports whether the event type covers an event.
func (p pattern) matches(e *Event) bool {
	return p.kind == e.Kind && p.matchesClient(e.Client) && p.matchesTopic(e.Topic) && p.matchesAmount(e)
}

func (p pattern) matchesClient(client qos.SessionName) bool {
	if p.user != "" && p.user != client.Login {
		return false
	}
	return p.sessionID == "" || p.sessionID == strconv.FormatInt(client.ID, 10)
}

func (p pattern) matchesTopic(key *qos.Key) bool {
	if p.oid == "" {
		return true
	}
	return key != nil && key.OID == p.oid
}

// matchesAmount is true for a threshold only at the message with which the queue reaches it.
func (p pattern) matchesAmount(e *Event) bool {
	if !p.isPercent {
		return e.Amount == p.amount
	}
	if e.Limit == 0 { // only its bytes bound the queue
		share := float64(p.amount) / 100
		return e.FillBefore < share && share <= e.Fill
	}
	entries := math.Ceil(float64(e.Limit) * float64(p.amount) / 100)
	return e.Amount == int64(entries)
}

// interval returns the time between the heartbeats that the event type asks for.
func (p pattern) interval() time.Duration { return time.Duration(p.amount) * time.Millisecond }
