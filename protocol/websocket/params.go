package websocket

import (
	"github.com/xbroker/xbroker/protocol/operation"
	"github.com/xbroker/xbroker/qos"
)

// params are the named arguments of a call.
type params map[string]any

// empty has what stands for an argument that is left out.
var empty = map[operation.Kind]any{
	operation.Text:  "",
	operation.Bytes: "",
	operation.Int:   0.0,
	operation.Texts: []any{},
	operation.Pairs: members{},
}

// value returns an argument, in the form that [operation.Kind.Fits] accepts.
func (p params) value(param operation.Param) (any, error) {
	given := p[param.Name]
	if given == nil {
		given = empty[param.Kind]
	}
	return param.FromJSON(given)
}

func (p params) text(name string) (string, error) {
	value, err := p.value(operation.Param{Kind: operation.Text, Name: name})
	text, _ := value.(string)
	return text, err
}

func (p params) number(name string) (int64, error) {
	value, err := p.value(operation.Param{Kind: operation.Int, Name: name})
	number, _ := value.(int64)
	return number, err
}

func (p params) bytes(name string) ([]byte, error) {
	value, err := p.value(operation.Param{Kind: operation.Bytes, Name: name})
	if text, isText := value.(string); isText {
		return []byte(text), nil
	}
	content, _ := value.([]byte)
	return content, err
}

// key returns the XML of the key, which may be given as key, oid or xpath.
func (p params) key() (string, error) {
	key, err := p.text("key")
	if err != nil {
		return "", err
	}
	oid, err := p.text("oid")
	if err != nil {
		return "", err
	}
	xpath, err := p.text("xpath")
	if err != nil {
		return "", err
	}
	switch {
	case xpath != "":
		return qos.Query{Type: qos.XPath, Text: xpath}.XML(), nil
	case oid != "" || key == "":
		return qos.Key{OID: oid}.XML(), nil
	default:
		return key, nil
	}
}

// query parses the key as that of a subscribe, unSubscribe, erase or get.
func (p params) query(reader *qos.Reader) (qos.Query, error) {
	key, err := p.key()
	if err != nil {
		return qos.Query{}, err
	}
	return reader.Query(key)
}

// unit parses the message of a publish.
func (p params) unit(reader *qos.Reader) (qos.Unit, error) {
	key, err := p.key()
	if err != nil {
		return qos.Unit{}, err
	}
	content, err := p.bytes("content")
	if err != nil {
		return qos.Unit{}, err
	}
	options, err := p.text("qos")
	if err != nil {
		return qos.Unit{}, err
	}
	return reader.Unit(key, content, options)
}

// login parses the QoS of a connect. A user and a password beside it replace its credentials.
func (p params) login(reader *qos.Reader) (qos.Connect, error) {
	options, err := readQoS(p, reader.Connect)
	if err != nil {
		return options, err
	}
	user, err := p.text("user")
	if err != nil {
		return options, err
	}
	password, err := p.text("password")
	if err != nil {
		return options, err
	}
	if user != "" {
		options.Credentials = &qos.Credentials{User: user, Password: password}
	}
	return options, nil
}

// readQoS parses the argument qos.
func readQoS[T any](p params, parse func(string) (T, error)) (T, error) {
	text, err := p.text("qos")
	if err != nil {
		var none T
		return none, err
	}
	return parse(text)
}
