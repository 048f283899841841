package operation

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

var queryTypes = map[qos.QueryType]string{qos.Exact: "EXACT", qos.XPath: "XPATH", qos.Domain: "DOMAIN"}

func subscriptions(all []broker.SubscriptionStatus, err error) (any, error) {
	return listOf(all, func(s broker.SubscriptionStatus) any {
		return map[string]any{
			"session": s.Session, "id": s.ID, "queryType": queryTypes[s.Query.Type], "query": s.Query.Text,
			"qos": s.Options.XML(), "persistent": s.Options.Persistent,
			"topics": listOf(s.Topics, func(oid string) any { return oid }), "topicCount": int64(s.TopicCount),
		}
	}), err
}
