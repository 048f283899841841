package xmlrpc

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/operation"
)

// methods has all methods by name. It refers to itself through system.* and scripts, so init fills it.
var methods = make(map[string]*method)

func init() {
	defineAuthenticate()
	defineMessaging()
	definePolling()
	defineControl()
	defineSystem()
}

// define adds a method, which gets its forms from [method.form].
func define(name, help string) *method {
	methods[name] = &method{name: name, help: help}
	return methods[name]
}

// The parameters that many methods have.
var (
	secretParam = textParam("sessionId")
	keyParam    = textParam("key")
	qosParam    = textParam("qos")
)

const pingHelp = "Returns the broker's state. Needs no session and refreshes none."

func defineAuthenticate() {
	define("authenticate.connect", "Logs in, or resumes a session. Returns the ConnectReturnQos.").
		form(connect, qosParam).
		form(connect, textOrNilParam("sessionId"), qosParam)
	define("authenticate.connectSingleChannel",
		"Like connect, for a client that fetches its updates with updateRequest.").
		form(connectSingleChannel, textOrNilParam("sessionId"), qosParam)
	define("authenticate.login", "Like connect. Returns only the secret session id.").
		form(login, textParam("user"), textParam("password"), qosParam, textOrNilParam("ignored"))
	define("authenticate.disconnect", "Logs out.").
		form(disconnect, secretParam, qosParam)
	define("authenticate.logout", "Logs out.").
		form(disconnect, secretParam)
	define("authenticate.xmlScriptInvoke", "Runs a <connect> or <disconnect> script.").
		form(authenticateScript, textParam("script"))
	define("authenticate.ping", pingHelp).
		form(ping, qosParam)
}

func defineMessaging() {
	content := param{name: "base64|string content", fits: isContent}
	unit := param{name: "array [key, content, qos]", fits: isUnit, mend: mendUnit}
	units := param{name: "array [[key, content, qos], ...]", fits: areUnits, mend: mendEach(mendUnit)}

	define("xmlBlaster.publish", "Publishes a message. Returns the PublishReturnQos.").
		form(inSession(publish), secretParam, keyParam, content, qosParam).
		form(inSession(publishUnit), secretParam, unit)
	define("xmlBlaster.publishArr", "Publishes messages in order, up to the first that fails.").
		form(inSession(publishArr), secretParam, units)
	define("xmlBlaster.publishOneway", "Publishes messages without reporting their errors.").
		form(inSession(publishOneway), secretParam, units)
	define("xmlBlaster.subscribe", "Subscribes to a topic or a query. Returns the SubscribeReturnQos.").
		form(inSession(subscribe), secretParam, keyParam, qosParam)
	define("xmlBlaster.unSubscribe", "Ends subscriptions. Returns a QoS for each.").
		form(inSession(unSubscribe), secretParam, keyParam, qosParam)
	define("xmlBlaster.erase", "Erases topics. Returns a QoS for each.").
		form(inSession(erase), secretParam, keyParam, qosParam)
	define("xmlBlaster.get", "Returns messages as [key, content, qos], or runs a command.").
		form(inSession(get), secretParam, keyParam, qosParam).
		form(inSession(get), secretParam, keyParam, qosParam, flagParam("asString"))
	define("xmlBlaster.xmlScriptInvoke", "Runs a script that is named like one of these methods.").
		form(messagingScript, textParam("script"))
	define("xmlBlaster.ping", pingHelp).
		form(ping, qosParam)
}

func definePolling() {
	wait := digitsParam("waitMillis")
	asString := flagParam("asString")
	callbackID := textParam("callbackSessionId")
	requestID := digitsParam("requestId")
	answers := param{name: "array|nil answers", fits: isNilOr[[]any]}
	failure := textOrNilParam("error")

	define("xmlBlaster.updateRequest", "Waits for updates. Returns [method, requestId, messages]. If none come, "+
		"returns nil, or [] with the callback's attribute emptyArrayWhenIdle.").
		form(updateRequest, secretParam, wait, asString).
		form(updateRequest, secretParam, wait, asString, callbackID)
	define("xmlBlaster.updateAckOrException", "Acknowledges the updates of a request, or with an error rejects them.").
		form(updateAck, secretParam, requestID, answers, failure).
		form(updateAck, secretParam, requestID, answers, failure, callbackID)
	define("xmlBlaster.shutdownCb", "Ends the polling of a session, which lives on.").
		form(inSession(shutdownCallback), secretParam)
}

// defineControl adds the operations that all protocols share.
func defineControl() {
	for name, op := range operation.Control {
		params := []param{secretParam}
		for _, p := range op.Params {
			params = append(params, operationParam(p))
		}
		run := func(r *request, s *broker.Session, args arguments) (any, error) {
			return op.Run(r.ctx, s.For(r.nextCall()), args)
		}
		define(name, op.Help).form(inSession(run), params...)
	}
}

func defineSystem() {
	define("system.listMethods", "Returns the names of all methods.").
		form(listMethods)
	define("system.methodHelp", "Returns the forms of a method and what it does.").
		form(methodHelp, textParam("name"))
	define(multicallName, "Runs calls in order. Returns [result] or a fault struct for each.").
		form(multicall, param{name: "array [{methodName, params}, ...]", fits: is[[]any]})
}
