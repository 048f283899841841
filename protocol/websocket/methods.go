package websocket

import (
	"cmp"
	"context"
	"slices"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/qos"
)

// params are the named arguments of a call. One that is left out is empty.
type params map[string]any

var empty = map[operation.Kind]any{
	operation.Text: "", operation.Bytes: "", operation.Int: 0.0, operation.Texts: []any{}, operation.Pairs: members{},
}

func (p params) value(param operation.Param) (any, error) {
	given := p[param.Name]
	if given == nil {
		given = empty[param.Kind]
	}
	return param.FromJSON(given)
}

func get[T any](p params, kind operation.Kind, name string) (T, error) {
	v, err := p.value(operation.Param{Kind: kind, Name: name})
	if text, isText := v.(string); isText && kind == operation.Bytes {
		v = []byte(text)
	}
	typed, _ := v.(T)
	return typed, err
}

// read parses the XML of a parameter.
func read[T any](p params, name string, parse func(string) (T, error)) (none T, err error) {
	text, err := get[string](p, operation.Text, name)
	if err != nil {
		return none, err
	}
	return parse(text)
}

// key returns the XML of the key, which may be given as oid or xpath too.
func (p params) key() (string, error) {
	key, keyErr := get[string](p, operation.Text, "key")
	oid, oidErr := get[string](p, operation.Text, "oid")
	xpath, xpathErr := get[string](p, operation.Text, "xpath")
	switch {
	case xpath != "":
		key = qos.Query{Type: qos.XPath, Text: xpath}.XML()
	case oid != "" || key == "":
		key = qos.Key{OID: oid}.XML()
	}
	return key, cmp.Or(keyErr, oidErr, xpathErr)
}

func (c *connection) connect(r *request) error {
	reader := c.server.broker.Reader()
	options, qosErr := read(r.Params, "qos", reader.Connect)
	user, userErr := get[string](r.Params, operation.Text, "user")
	password, passwordErr := get[string](r.Params, operation.Text, "password")
	switch err := cmp.Or(qosErr, userErr, passwordErr); {
	case err != nil:
		return err
	case c.session != nil || r.ID == nil:
		return qos.ErrIllegalArgument.Errorf("a connect needs an id, and a connection without a session")
	case user != "":
		options.Credentials = &qos.Credentials{User: user, Password: password}
	}
	if options.Callback == nil {
		options.Callback = new(reader.DefaultCallback)
		options.Callback.Burst.MaxEntries = qos.AllEntries
	}
	options.Callback.Type = qos.CallbackWebSocket
	login := broker.From(c.peer, c.route, options)
	login.Pass = c.visitor.Pass()
	var err error
	c.session, err = c.Connect(login, func(granted qos.Connected) []byte { return outcome(r.ID, greeting(granted), nil).append(nil) })
	return err
}

func greeting(granted qos.Connected) members {
	result := members{
		"name": granted.Name.Absolute(granted.Node), "sessionId": granted.Secret, "reconnected": granted.Reconnected,
		"persistent": granted.Persistent, "replicated": granted.Replicated, "timeoutMillis": granted.Timeout.Milliseconds(), "qos": granted.XML(),
	}
	if granted.Lease > 0 {
		result["leaseMillis"] = granted.Lease.Milliseconds()
	}
	if r := granted.Recovery; r != nil {
		result["recovery"] = members{"stream": r.Stream, "timeoutMillis": r.Timeout.Milliseconds(), "received": r.Received, "maxBytes": r.MaxFrameBytes}
	}
	return result
}

// watching has the calls that a page repeats by itself, which is no activity of its visitor.
var watching = []string{"broker.figures", "broker.nodes", "session.page", "topic.page", "lock.list"}

func (c *connection) inSession(r *request) error {
	s := c.session
	switch {
	case s == nil || !c.Carries(s):
		return qos.ErrAccessDenied.Errorf("the connection has no session; connect first")
	case r.Method == "refresh": // a heartbeat, which does not keep the visitor logged in
		_, err := s.Get(context.Background(), qos.Query{Text: qos.RefreshOID}, qos.Get{})
		c.answer(r, true, err)
		return nil
	}
	if !slices.Contains(watching, r.Method) {
		c.visitor.Refresh()
	}
	switch r.Method {
	case "publish":
		return c.publish(r, s.For(r.call()))
	case "subscribe", "unSubscribe", "erase", "get":
		return c.query(r, s.For(r.call()))
	case "leave":
		c.Leave(outcome(r.ID, true, nil).append)
		return nil
	case "disconnect":
		options, err := read(r.Params, "qos", s.Reader().Disconnect)
		if err != nil {
			return err
		}
		return c.Disconnect(s, options, outcome(r.ID, true, nil).append)
	default:
		return c.control(r, s.For(r.call()))
	}
}

func (c *connection) publish(r *request, s broker.Caller) error {
	key, keyErr := r.Params.key()
	content, contentErr := get[[]byte](r.Params, operation.Bytes, "content")
	unit, err := read(r.Params, "qos", func(options string) (qos.Unit, error) { return s.Reader().Unit(key, content, options) })
	if err := cmp.Or(keyErr, contentErr, err); err != nil {
		return err
	}
	receipt, err := s.Submit(unit)
	switch id := r.ID; {
	case !receipt.IsPending():
		c.answer(r, answerOf(receipt.Answer), err)
	case id == nil:
		c.AnswerLater(receipt, r.size, nil)
	default:
		c.AnswerLater(receipt, r.size, func(dst []byte, err error) []byte { return c.appendOutcome(dst, id, answerOf(receipt.Answer), err) })
	}
	return nil
}

// query serves the methods that take one key and one QoS.
func (c *connection) query(r *request, s broker.Caller) error {
	reader := s.Reader()
	key, keyErr := r.Params.key()
	query, err := reader.Query(key)
	if err := cmp.Or(keyErr, err); err != nil {
		return err
	}
	switch r.Method {
	case "subscribe":
		return serve(c, r, reader.Subscribe, func(options qos.Subscribe) (any, error) {
			answer, err := s.Subscribe(query, options)
			return answerOf(answer), err
		})
	case "unSubscribe":
		return serve(c, r, reader.UnSubscribe, func(options qos.UnSubscribe) (any, error) { return answersOf(s.UnSubscribe(query, options)) })
	case "erase":
		return serve(c, r, reader.Erase, func(options qos.Erase) (any, error) { return answersOf(s.Erase(query, options)) })
	}
	options, err := read(r.Params, "qos", reader.Get)
	if err == nil {
		c.run(r, options.QueueQuery != nil, func(ctx context.Context) (any, error) {
			updates, err := s.Get(ctx, query, options)
			return messagesOf(updates), err
		})
	}
	return err
}

func serve[Q any](c *connection, r *request, parse func(string) (Q, error), call func(Q) (any, error)) error {
	options, err := read(r.Params, "qos", parse)
	if err == nil {
		c.run(r, false, func(context.Context) (any, error) { return call(options) })
	}
	return err
}

func (c *connection) control(r *request, s broker.Caller) (err error) {
	op, known := operation.Control[r.Method]
	if !known {
		return qos.ErrIllegalArgument.Errorf("there is no method %.80q", r.Method)
	}
	args := make([]any, len(op.Params))
	for i, param := range op.Params {
		if op.NeedsAll && r.Params[param.Name] == nil {
			return qos.ErrIllegalArgument.Errorf("%s needs the parameter %s", r.Method, param.Name)
		}
		if args[i], err = r.Params.value(param); err != nil {
			return err
		}
	}
	c.run(r, op.Waits, func(ctx context.Context) (any, error) {
		result, err := op.Run(ctx, s, args)
		return withText(result), err
	})
	return nil
}
