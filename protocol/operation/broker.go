package operation

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// brokerOperations are about the broker as a whole.
var brokerOperations = table{
	"broker.figures": {
		Help: "Returns the broker's counts and sums.",
		run:  figures,
	},
	"broker.nodes": {
		Help: "Returns name, state, lag and sessions of each member of the cluster.",
		run:  listNodes,
	},
	"broker.removeNode": {
		Help:   "Takes a node that is down out of the cluster. Returns true.",
		Params: []Param{name},
		Waits:  true,
		run:    func(c call) (any, error) { return true, c.RemoveNode(c.ctx, c.text(0)) },
	},
	"topic.page": {
		Help:   "Returns total, and as rows some of the topics that a key selects, or of all for an empty one.",
		Params: []Param{key, offset, limit},
		run:    topicPage,
	},
	"backup.begin": {
		Help:  "Copies the store. Returns the size of the copy.",
		Waits: true,
		run:   func(c call) (any, error) { return c.BeginBackup(c.ctx) },
	},
	"backup.read": {
		Help:   "Returns the next bytes of that copy, and none at its end.",
		Params: []Param{offset},
		run:    readBackup,
	},
}

func figures(c call) (any, error) {
	f, err := c.Figures()
	return object{
		"uptimeMillis":  f.Uptime.Milliseconds(),
		"sessions":      f.Sessions,
		"disconnected":  f.Disconnected,
		"users":         f.Users,
		"topics":        f.Topics,
		"subscriptions": f.Subscriptions,
		"locks":         f.Locks,
		"queued":        f.Queued,
		"queuedBytes":   f.QueuedBytes,
		"waitingCalls":  f.WaitingCalls,
		"memoryBytes":   f.MemoryBytes,
		"storeFails":    f.StoreFails,
		"publishes":     f.Publishes,
		"gets":          f.Gets,
		"updates":       f.Updates,
		"deadMessages":  f.DeadMessages,
		"logins":        f.Logins,
		"refusedLogins": f.RefusedLogins,
		"memoryLimit":   f.MemoryLimit,
		"memoryState":   f.MemoryState,
		"storeBytes":    f.StoreBytes,
		"diskFreeBytes": f.DiskFreeBytes,
		"diskFull":      f.DiskFull,
		"keptDead":      f.KeptDead,
		"keptDeadBytes": f.KeptDeadBytes,
		"discardedDead": f.DiscardedDead,
	}, err
}

func listNodes(c call) (any, error) {
	nodes, err := c.Nodes()
	return listOf(nodes, nodeRow), err
}

func nodeRow(n broker.NodeStatus) object {
	return object{
		"name":        n.Name,
		"leader":      n.Leader,
		"up":          n.Up,
		"sessions":    n.Sessions,
		"ready":       n.Ready,
		"keeper":      n.Keeper,
		"lag":         n.Lag,
		"differs":     n.Differs,
		"spareLosses": n.SpareLosses,
	}
}

func topicPage(c call) (any, error) {
	var query qos.Query
	if key := c.text(0); key != "" {
		parsed, err := c.Reader().Query(key)
		if err != nil {
			return nil, err
		}
		query = parsed
	}
	topics, total, err := c.TopicPage(query, c.number(1), c.number(2))
	return page(int64(total), listOf(topics, topicRow)), err
}

func topicRow(t broker.TopicStatus) object {
	return object{
		"oid":           t.Key.OID,
		"key":           t.Key.XML(),
		"state":         t.State,
		"history":       int64(t.History),
		"subscriptions": int64(t.Subscriptions),
		"subscribers":   listOfTexts(t.Subscribers),
	}
}

func readBackup(c call) (any, error) {
	chunk, err := c.ReadBackup(c.number(0))
	return notNil(chunk), err
}
