package event

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

// pattern is one configured event type.
type pattern struct {
	text string
	kind Kind
	// An empty user, id or oid matches any.
	user, id, oid string
	// amount is a queue's threshold or a heartbeat's milliseconds.
	amount  int64
	percent bool
}

const (
	sessionPath   = `client/(?P<user>[^/]+)/(?:session/)?(?P<id>\*|-?\d+)/`
	topicPath     = `topic/(?P<oid>.+)/`
	thresholdPath = `/event/threshold\.(?P<amount>[1-9]\d{0,14})(?P<percent>%?)`
)

type form struct {
	*regexp.Regexp
	kind Kind
}

var forms = func() (forms []form) {
	for expression, kind := range map[string]Kind{
		sessionPath + `event/connect`:                                Connect,
		sessionPath + `event/disconnect`:                             Disconnect,
		sessionPath + `event/callbackState`:                          CallbackState,
		sessionPath + `event/remoteProperties`:                       RemoteProperties,
		`(?:` + sessionPath + `|` + topicPath + `)event/subscribe`:   Subscribe,
		`(?:` + sessionPath + `|` + topicPath + `)event/unSubscribe`: UnSubscribe,
		topicPath + `event/alive`:                                    TopicAlive,
		topicPath + `event/dead`:                                     TopicDead,
		sessionPath + `queue/callback` + thresholdPath:               CallbackThreshold,
		`client/(?P<user>[^/]+)/queue/subject` + thresholdPath:       SubjectThreshold,
		topicPath + `queue/history` + thresholdPath:                  HistoryThreshold,
		`limits/memory/event/state`:                                  MemoryState,
		`limits/disk/event/state`:                                    DiskState,
		`heartbeat\.(?P<amount>[1-9]\d{1,11})`:                       Heartbeat,
		`logging/(?:severe|error)/\*`:                                LogError,
		`logging/warn(?:ing)?/\*`:                                    LogWarning,
		`service/RunlevelManager/event/startupRunlevel9`:             Startup,
	} {
		forms = append(forms, form{regexp.MustCompile(`^` + expression + `$`), kind})
	}
	return forms
}()

func parsePattern(text string) (pattern, error) {
	for _, f := range forms {
		match := f.FindStringSubmatch(text)
		if match == nil {
			continue
		}
		part := func(name string) string {
			if i := f.SubexpIndex(name); i > 0 && match[i] != "*" {
				return match[i]
			}
			return ""
		}
		amount, _ := strconv.ParseInt(part("amount"), 10, 64) // 0 if the form has none
		return pattern{text, f.kind, part("user"), part("id"), part("oid"), amount, part("percent") != ""}, nil
	}
	return pattern{}, fmt.Errorf("%q is not an event type; an example is client/*/session/*/event/connect", text)
}

func (p pattern) matches(e *Event) bool {
	switch {
	case p.kind != e.Kind,
		p.user != "" && p.user != e.Client.Login,
		p.id != "" && p.id != strconv.FormatInt(e.Client.ID, 10),
		p.oid != "" && (e.Topic == nil || p.oid != e.Topic.OID):
		return false
	case p.percent && e.Limit == 0:
		share := float64(p.amount) / 100
		return e.FillBefore < share && share <= e.Fill
	case p.percent:
		return e.Amount == int64(math.Ceil(float64(e.Limit)*float64(p.amount)/100))
	default:
		return e.Amount == p.amount
	}
}

func (p pattern) interval() time.Duration { return time.Duration(p.amount) * time.Millisecond }
