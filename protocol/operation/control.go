package operation

import (
	"cmp"
	"strconv"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

var (
	filter, path, name = Param{Text, "filter"}, Param{Text, "path"}, Param{Text, "name"}
	key, options       = Param{Text, "key"}, Param{Text, "qos"}
	content, timeout   = Param{Bytes, "content"}, Param{Int, "timeoutMillis"}
	offset, limit      = Param{Int, "offset"}, Param{Int, "limit"}
	requestID          = Param{Text, "requestId"}
	selector           = Param{Text, "selector"}
)

// Control has the operations by their names on the wire.
var Control = map[string]Operation{
	"session.properties": {
		Help: "Returns the caller's session properties.",
		run:  func(c call) (any, error) { return properties(c.Properties()) },
	},
	"session.list": {
		Help: "Returns the properties of the sessions that a filter selects.", Params: []Param{filter}, run: listSessions,
	},
	"session.checkFilter": {
		Help:   "Returns text and likelySlip for each clause under ne or not that spares no session.",
		Params: []Param{filter}, run: checkFilter,
	},
	"session.subscriptions": {
		Help: "Returns the caller's subscriptions, with their queries and topics.",
		run:  func(c call) (any, error) { return subscriptions(c.Subscriptions()) },
	},
	"session.listSubscriptions": {
		Help: "Returns the subscriptions of the sessions that a filter selects.", Params: []Param{filter},
		run: func(c call) (any, error) { return subscriptions(c.ListSubscriptions(c.text(0))) },
	},
	"session.page": {
		Help:   "Returns total, and as rows some of the sessions that a filter selects, with their queues and timeouts.",
		Params: []Param{filter, offset, limit}, run: sessionPage,
	},
	"topic.page": {
		Help:   "Returns total, and as rows some of the topics that a key selects, or of all for an empty one.",
		Params: []Param{key, offset, limit}, run: topicPage,
	},
	"broker.figures": {Help: "Returns the broker's counts and sums.", run: figures},
	"broker.nodes":   {Help: "Returns name, state, lag and sessions of each member of the cluster.", run: nodes},
	"broker.removeNode": {
		Help: "Takes a node that is down out of the cluster. Returns true.", Params: []Param{name}, Waits: true,
		run: func(c call) (any, error) { return true, c.RemoveNode(c.ctx, c.text(0)) },
	},
	"backup.begin": {
		Help: "Copies the store. Returns the size of the copy.", Waits: true,
		run: func(c call) (any, error) { return c.BeginBackup(c.ctx) },
	},
	"backup.read": {
		Help: "Returns the next bytes of that copy, and none at its end.", Params: []Param{offset},
		run: func(c call) (any, error) {
			chunk, err := c.ReadBackup(c.number(0))
			return notNil(chunk), err
		},
	},
	"dead.page": {
		Help:   "Returns total, and as rows some of the dead messages that an SQL92 selector selects, oldest first.",
		Params: []Param{selector, offset, limit}, Waits: true, run: deadPage,
	},
	"dead.get": {Help: "Returns key, content and qos of a dead message.", Params: []Param{{Int, "id"}}, run: getDead},
	"dead.replay": {
		Help:   "Moves dead messages back to their receivers. Returns how many have fitted.",
		Params: []Param{selector}, NeedsAll: true, Waits: true,
		run: func(c call) (any, error) { return count(c.ReplayDead(c.ctx, c.text(0))) },
	},
	"dead.drop": {
		Help: "Removes dead messages. Returns their number.", Params: []Param{selector}, NeedsAll: true, Waits: true,
		run: func(c call) (any, error) { return count(c.DropDead(c.ctx, c.text(0))) },
	},
	"session.setProperties": {
		Help:   "Changes user-defined properties. Returns the number of sessions that have changed.",
		Params: []Param{filter, {Pairs, "set"}, {Texts, "remove"}},
		run:    func(c call) (any, error) { return count(c.SetProperties(c.text(0), c.pairs(1), c.texts(2))) },
	},
	"session.subscribe": {
		Help: "Subscribes sessions. Returns the number selected.", Params: []Param{filter, key, options}, run: subscribeSessions,
	},
	"session.unSubscribe": {
		Help: "Unsubscribes sessions. Returns the number selected.", Params: []Param{filter, key, options}, run: unSubscribeSessions,
	},
	"session.close": {
		Help: "Ends sessions. Returns their number.", Params: []Param{filter},
		run: func(c call) (any, error) { return count(c.CloseSessions(c.text(0))) },
	},
	"session.changePrincipal": {
		Help: "Takes the roles of another user. Returns the new properties.", Params: []Param{{Text, "user"}, {Text, "passwd"}}, Waits: true,
		run: func(c call) (any, error) {
			return properties(c.ChangePrincipal(c.ctx, qos.Credentials{User: c.text(0), Password: c.text(1)}))
		},
	},
	"lock.acquire": {
		Help:   "Waits for a lock; the scope is session or connection. Returns acquired and sequence.",
		Params: []Param{name, {Text, "scope"}, {Int, "waitMillis"}}, Waits: true, run: acquireLock,
	},
	"lock.release": {
		Help: "Releases a lock. Returns whether the caller had it.", Params: []Param{name},
		run: func(c call) (any, error) { return c.ReleaseLock(c.text(0)) },
	},
	"lock.cancel": {
		Help: "Ends the caller's waits for a lock. Returns their number.", Params: []Param{name},
		run: func(c call) (any, error) { return count(c.CancelLock(c.text(0))) },
	},
	"lock.list": {Help: "Returns name, owner, scope, sequence and waiting of each lock that is held.", run: listLocks},
	"request.handle": {
		Help: "Receives the requests for a path and below. Returns whether that is new.", Params: []Param{path},
		run: func(c call) (any, error) { return c.Handle(c.text(0)) },
	},
	"request.handleWith": {
		Help:   "Is request.handle for a handler that is told only these of a sender's properties.",
		Params: []Param{path, {Texts, "properties"}},
		run:    func(c call) (any, error) { return c.HandleWith(c.text(0), c.texts(1)) },
	},
	"request.unhandle": {
		Help: "Undoes request.handle. Returns whether the caller was handling the path.", Params: []Param{path},
		run: func(c call) (any, error) { return c.Unhandle(c.text(0)) },
	},
	"request.send": {
		Help: "Asks a handler of the path. Returns its response.", Params: []Param{path, content, timeout}, Waits: true,
		run: func(c call) (any, error) {
			response, err := c.Request(c.ctx, c.text(0), c.bytes(1), c.millis(2))
			return notNil(response), err
		},
	},
	"request.sendTo": {
		Help:   "Asks the sessions that a filter selects. Returns session, and content or error, for each.",
		Params: []Param{filter, path, content, timeout}, Waits: true, run: requestSessions,
	},
	"request.respond": {
		Help: "Answers a request. Returns whether it was waiting for the caller.", Params: []Param{requestID, content},
		run: func(c call) (any, error) { return c.Respond(c.text(0), c.bytes(1)) },
	},
	"request.fail": {
		Help: "Answers a request with an error. Returns whether it was waiting for the caller.", Params: []Param{requestID, {Text, "text"}},
		run: func(c call) (any, error) { return c.FailRequest(c.text(0), c.text(1)) },
	},
}

func count(n int, err error) (any, error) { return int64(n), err }

// notNil keeps empty content from being null in JSON.
func notNil(content []byte) []byte {
	if content == nil {
		return []byte{}
	}
	return content
}

func members(all map[string]string) any {
	converted := make(map[string]any, len(all))
	for name, value := range all {
		converted[name] = value
	}
	return converted
}

func properties(all map[string]string, err error) (any, error) { return members(all), err }

func listSessions(c call) (any, error) {
	sessions, err := c.ListSessions(c.text(0))
	return listOf(sessions, members), err
}

func checkFilter(c call) (any, error) {
	warnings, err := c.CheckFilter(c.text(0))
	return listOf(warnings, func(w broker.FilterWarning) any {
		return map[string]any{"text": w.Text, "likelySlip": w.IsLikelySlip}
	}), err
}

func subscribeSessions(c call) (any, error) {
	query, keyErr := c.Reader().Query(c.text(1))
	options, qosErr := c.Reader().Subscribe(c.text(2))
	if err := cmp.Or(keyErr, qosErr); err != nil {
		return nil, err
	}
	return count(c.SubscribeSessions(c.text(0), query, options))
}

func unSubscribeSessions(c call) (any, error) {
	query, keyErr := c.Reader().Query(c.text(1))
	_, qosErr := c.Reader().UnSubscribe(c.text(2))
	if err := cmp.Or(keyErr, qosErr); err != nil {
		return nil, err
	}
	return count(c.UnSubscribeSessions(c.text(0), query))
}

func acquireLock(c call) (any, error) {
	sequence, err := c.AcquireLock(c.ctx, c.text(0), qos.LockScope(c.text(1)), c.millis(2))
	return map[string]any{"acquired": sequence != 0, "sequence": strconv.FormatInt(sequence, 10)}, err
}

func listLocks(c call) (any, error) {
	locks, err := c.Locks()
	return listOf(locks, func(l broker.LockStatus) any {
		return map[string]any{
			"name": l.Name, "owner": l.Owner, "scope": string(l.Scope), "sequence": strconv.FormatInt(l.Sequence, 10), "waiting": int64(l.Waiting),
		}
	}), err
}

func requestSessions(c call) (any, error) {
	responses, err := c.RequestSessions(c.ctx, c.text(0), c.text(1), c.bytes(2), c.millis(3))
	return listOf(responses, func(r broker.Response) any {
		if r.Err != nil {
			return map[string]any{"session": r.Session, "error": qos.AsError(r.Err, qos.ErrInternal).Exception("request.sendTo")}
		}
		return map[string]any{"session": r.Session, "content": notNil(r.Content)}
	}), err
}
