package xmlrpc

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/qos"
)

// method is one overload. Its run function may assume that the arguments fit.
type method struct {
	params []param
	run    func(*request, arguments) (any, error)
}

// param is a named argument and the values that it takes.
type param struct {
	name string
	fits func(any) bool
	// mend, if set, converts what a library has sent as another type. It returns all else as it is.
	mend func(any) any
}

type arguments []any

// text returns "" for nil. It copies, so that what is kept does not hold the whole request.
func (a arguments) text(i int) string {
	text, _ := a[i].(string)
	return strings.Clone(text)
}

func is[T any](v any) bool {
	_, ok := v.(T)
	return ok
}

func isContent(v any) bool { return is[string](v) || is[[]byte](v) }

func isUnit(v any) bool {
	parts, _ := v.([]any)
	return len(parts) == 3 && is[string](parts[0]) && isContent(parts[1]) && is[string](parts[2])
}

func areUnits(v any) bool {
	units, isList := v.([]any)
	return isList && !slices.ContainsFunc(units, func(u any) bool { return !isUnit(u) })
}

func text(name string) param { return param{"string " + name, is[string], mendText} }

func digits(name string) param { return param{"string|int " + name, is[string], mendDigits} }

func flag(name string) param { return param{"string|boolean " + name, is[string], mendFlag} }

func textOrNil(name string) param {
	return param{"string|nil " + name, func(v any) bool { return v == nil || is[string](v) }, mendText}
}

// entry is all overloads of one name.
type entry struct {
	help      string
	overloads []method
}

var methods = make(map[string]entry)

func define(name, help string, run func(*request, arguments) (any, error), params ...param) {
	e := methods[name]
	e.help += help
	e.overloads = append(e.overloads, method{params, run})
	methods[name] = e
}

// inSession looks up the secret that is the first argument.
func inSession(run func(*request, *broker.Session, arguments) (any, error)) func(*request, arguments) (any, error) {
	return func(r *request, args arguments) (any, error) {
		s, err := r.Broker.Session(args.text(0))
		if err != nil {
			return nil, err
		}
		return run(r, s, args[1:])
	}
}

// The table refers to itself through system.* and scripts, so it is filled here.
func init() {
	sid, key, options := text("sessionId"), text("key"), text("qos")
	content := param{name: "base64|string content", fits: isContent}
	unit := param{"array [key, content, qos]", isUnit, mendUnit}
	units := param{"array [[key, content, qos], ...]", areUnits, mendEach(mendUnit)}

	define("authenticate.connect", "Logs in, or resumes a session. Returns the ConnectReturnQos.", connect, options)
	define("authenticate.connect", "", connect, textOrNil("sessionId"), options)
	define("authenticate.connectSingleChannel", "Like connect, for a client that fetches its updates with updateRequest.",
		connectSingleChannel, textOrNil("sessionId"), options)
	define("authenticate.login", "Like connect. Returns only the secret session id.",
		login, text("user"), text("password"), options, textOrNil("ignored"))
	define("authenticate.disconnect", "Logs out.", disconnect, sid, options)
	define("authenticate.logout", "Logs out.", disconnect, sid)
	define("authenticate.xmlScriptInvoke", "Runs a <connect> or <disconnect> script.", authenticateScript, text("script"))
	for _, name := range []string{"authenticate.ping", "xmlBlaster.ping"} {
		define(name, "Returns the broker's state. Needs no session and refreshes none.", ping, options)
	}

	define("xmlBlaster.publish", "Publishes a message. Returns the PublishReturnQos.", inSession(publish), sid, key, content, options)
	define("xmlBlaster.publish", "", inSession(publishUnit), sid, unit)
	define("xmlBlaster.publishArr", "Publishes messages in order, up to the first that fails.", inSession(publishArr), sid, units)
	define("xmlBlaster.publishOneway", "Publishes messages without reporting their errors.", inSession(publishOneway), sid, units)
	define("xmlBlaster.subscribe", "Subscribes to a topic or a query. Returns the SubscribeReturnQos.", inSession(subscribe), sid, key, options)
	define("xmlBlaster.unSubscribe", "Ends subscriptions. Returns a QoS for each.", inSession(unSubscribe), sid, key, options)
	define("xmlBlaster.erase", "Erases topics. Returns a QoS for each.", inSession(erase), sid, key, options)
	define("xmlBlaster.get", "Returns messages as [key, content, qos], or runs a command.", inSession(get), sid, key, options)
	define("xmlBlaster.get", "", inSession(get), sid, key, options, flag("asString"))
	define("xmlBlaster.xmlScriptInvoke", "Runs a script that is named like one of these methods.", messagingScript, text("script"))

	poll := []param{sid, digits("waitMillis"), flag("asString"), text("callbackSessionId")}
	define("xmlBlaster.updateRequest", "Waits for updates. Returns [method, requestId, messages]. If none come, "+
		"returns nil, or [] with the callback's attribute emptyArrayWhenIdle.", updateRequest, poll[:3]...)
	define("xmlBlaster.updateRequest", "", updateRequest, poll...)
	answers := param{name: "array|nil answers", fits: func(v any) bool { return v == nil || is[[]any](v) }}
	ack := []param{sid, digits("requestId"), answers, textOrNil("error"), poll[3]}
	define("xmlBlaster.updateAckOrException", "Acknowledges the updates of a request, or with an error rejects them.", updateAck, ack[:4]...)
	define("xmlBlaster.updateAckOrException", "", updateAck, ack...)
	define("xmlBlaster.shutdownCb", "Ends the polling of a session, which lives on.", inSession(shutdownCallback), sid)

	for name, op := range operation.Control {
		params := []param{sid}
		for _, p := range op.Params {
			params = append(params, param{string(p.Kind) + " " + p.Name, p.Kind.Fits, mendKind[p.Kind]})
		}
		run := func(r *request, s *broker.Session, args arguments) (any, error) {
			return op.Run(r.ctx, s.For(r.nextCall()), args)
		}
		define(name, op.Help, inSession(run), params...)
	}

	define("system.listMethods", "Returns the names of all methods.", listMethods)
	define("system.methodHelp", "Returns the forms of a method and what it does.", methodHelp, text("name"))
	define(multicallName, "Runs calls in order. Returns [result] or a fault struct for each.",
		multicall, param{name: "array [{methodName, params}, ...]", fits: is[[]any]})
}

func findEntry(name string) (entry, error) {
	e, known := methods[name]
	if !known {
		return e, qos.ErrIllegalArgument.Errorf("there is no method %.80q; system.listMethods names them", name)
	}
	return e, nil
}

func findMethod(name string, args []any) (method, error) {
	e, err := findEntry(name)
	if err != nil {
		return method{}, err
	}
	for _, m := range e.overloads {
		if slices.EqualFunc(m.params, args, func(p param, arg any) bool { return p.fits(arg) }) {
			return m, nil
		}
	}
	for _, m := range e.overloads {
		if mended, fits := m.mended(args); fits {
			return method{m.params, func(r *request, _ arguments) (any, error) { return m.run(r, mended) }}, nil
		}
	}
	forms := strings.Join(e.forms(name), " or ")
	return method{}, qos.ErrIllegalArgument.Errorf("the %d arguments do not fit %s; they came as (%s)",
		len(args), forms, typesOf(args))
}

func (e entry) forms(name string) (forms []string) {
	for _, m := range e.overloads {
		var names []string
		for _, p := range m.params {
			names = append(names, p.name)
		}
		forms = append(forms, name+"("+strings.Join(names, ", ")+")")
	}
	return forms
}
