package operation

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

var (
	path      = Param{Text, "path"}
	content   = Param{Bytes, "content"}
	timeout   = Param{Int, "timeoutMillis"}
	requestID = Param{Text, "requestId"}
)

var requestOperations = table{
	"request.handle": {
		Help:   "Receives the requests for a path and below. Returns whether that is new.",
		Params: []Param{path},
		run:    func(c call) (any, error) { return c.Handle(c.text(0)) },
	},
	"request.handleWith": {
		Help:   "Is request.handle for a handler that is told only these of a sender's properties.",
		Params: []Param{path, {Texts, "properties"}},
		run:    func(c call) (any, error) { return c.HandleWith(c.text(0), c.texts(1)) },
	},
	"request.unhandle": {
		Help:   "Undoes request.handle. Returns whether the caller was handling the path.",
		Params: []Param{path},
		run:    func(c call) (any, error) { return c.Unhandle(c.text(0)) },
	},
	"request.send": {
		Help:   "Asks a handler of the path. Returns its response.",
		Params: []Param{path, content, timeout},
		Waits:  true,
		run:    sendRequest,
	},
	"request.sendTo": {
		Help:   "Asks the sessions that a filter selects. Returns session, and content or error, for each.",
		Params: []Param{filter, path, content, timeout},
		Waits:  true,
		run:    requestSessions,
	},
	"request.respond": {
		Help:   "Answers a request. Returns whether it was waiting for the caller.",
		Params: []Param{requestID, content},
		run:    func(c call) (any, error) { return c.Respond(c.text(0), c.bytes(1)) },
	},
	"request.fail": {
		Help:   "Answers a request with an error. Returns whether it was waiting for the caller.",
		Params: []Param{requestID, {Text, "text"}},
		run:    func(c call) (any, error) { return c.FailRequest(c.text(0), c.text(1)) },
	},
}

func sendRequest(c call) (any, error) {
	response, err := c.Request(c.ctx, c.text(0), c.bytes(1), c.millis(2))
	return notNil(response), err
}

func requestSessions(c call) (any, error) {
	responses, err := c.RequestSessions(c.ctx, c.text(0), c.text(1), c.bytes(2), c.millis(3))
	return listOf(responses, responseRow), err
}

func responseRow(r broker.Response) object {
	if r.Err != nil {
		exception := qos.AsError(r.Err, qos.ErrInternal).Exception("request.sendTo")
		return object{"session": r.Session, "error": exception}
	}
	return object{"session": r.Session, "content": notNil(r.Content)}
}
