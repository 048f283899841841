package operation

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func figures(c call) (any, error) {
	f, err := c.Figures()
	return map[string]any{
		"uptimeMillis": f.Uptime.Milliseconds(), "sessions": f.Sessions, "disconnected": f.Disconnected, "users": f.Users,
		"topics": f.Topics, "subscriptions": f.Subscriptions, "locks": f.Locks, "queued": f.Queued, "queuedBytes": f.QueuedBytes,
		"waitingCalls": f.WaitingCalls, "memoryBytes": f.MemoryBytes, "storeFails": f.StoreFails,
		"publishes": f.Publishes, "gets": f.Gets, "updates": f.Updates, "deadMessages": f.DeadMessages,
		"logins": f.Logins, "refusedLogins": f.RefusedLogins,
		"memoryLimit": f.MemoryLimit, "memoryState": f.MemoryState,
		"storeBytes": f.StoreBytes, "diskFreeBytes": f.DiskFreeBytes, "diskFull": f.DiskFull,
		"keptDead": f.KeptDead, "keptDeadBytes": f.KeptDeadBytes, "discardedDead": f.DiscardedDead,
	}, err
}

func listOf[T any](items []T, value func(T) any) []any {
	list := make([]any, len(items))
	for i, item := range items {
		list[i] = value(item)
	}
	return list
}

func sessionPage(c call) (any, error) {
	rows, total, err := c.SessionPage(c.text(0), c.number(1), c.number(2))
	return map[string]any{"total": int64(total), "rows": listOf(rows, func(s broker.SessionStatus) any {
		expires := s.ExpiresIn.Milliseconds()
		if s.ExpiresIn < 0 {
			expires = -1
		}
		return map[string]any{
			"properties": members(s.Properties), "connected": s.Connected, "callback": s.Callback,
			"queued": s.Queued, "updates": s.Updates, "expiresMillis": expires,
		}
	})}, err
}

func topicPage(c call) (_ any, err error) {
	var query qos.Query
	if c.text(0) != "" {
		if query, err = c.Reader().Query(c.text(0)); err != nil {
			return nil, err
		}
	}
	rows, total, err := c.TopicPage(query, c.number(1), c.number(2))
	return map[string]any{"total": int64(total), "rows": listOf(rows, func(t broker.TopicStatus) any {
		return map[string]any{
			"oid": t.Key.OID, "key": t.Key.XML(), "state": t.State, "history": int64(t.History),
			"subscriptions": int64(t.Subscriptions), "subscribers": listOf(t.Subscribers, func(name string) any { return name }),
		}
	})}, err
}

func nodes(c call) (any, error) {
	all, err := c.Nodes()
	return listOf(all, func(n broker.NodeStatus) any {
		return map[string]any{
			"name": n.Name, "leader": n.Leader, "up": n.Up, "sessions": n.Sessions,
			"ready": n.Ready, "keeper": n.Keeper, "lag": n.Lag, "differs": n.Differs, "spareLosses": n.SpareLosses,
		}
	}), err
}
