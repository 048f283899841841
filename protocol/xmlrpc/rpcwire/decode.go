// Package rpcwire reads and writes XML-RPC documents, and makes calls.
//
// A value is nil, a string, []byte, bool, int64, float64, []any or
// map[string]any. Calls are encoded by kolo/xmlrpc. Its decoder is not used,
// since it cuts strings at CDATA sections and drops array items.
package rpcwire

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// maxDepth has room for arrays nested a dozen deep.
const maxDepth = 48

// Fault is a failed call as XML-RPC reports it.
type Fault struct {
	Code int64
	Text string
}

func (f *Fault) Error() string { return fmt.Sprintf("fault %d: %.1000s", f.Code, f.Text) }

// ParseCall reads a <methodCall>. Strings may share memory with doc.
func ParseCall(doc string) (method string, args []any, err error) {
	arena := xmltext.NewArena()
	defer arena.Release()
	root, err := parse(arena, doc, "methodCall")
	if err != nil {
		return "", nil, err
	}
	name := child(root, "methodName")
	if name == nil {
		return "", nil, errors.New("there is no <methodName>")
	}
	args, err = readParams(root)
	return strings.TrimSpace(xmltext.Text(name)), args, err
}

// ParseResponse reads a <methodResponse>. A fault is returned as a [*Fault].
func ParseResponse(doc string) (any, error) {
	arena := xmltext.NewArena()
	defer arena.Release()
	root, err := parse(arena, doc, "methodResponse")
	if err != nil {
		return nil, err
	}
	if e := child(root, "fault"); e != nil {
		return nil, readFault(e)
	}
	values, err := readParams(root)
	if err != nil || len(values) == 0 {
		return nil, err
	}
	return values[0], nil
}

// readFault takes what it can, since even a broken fault is a fault.
func readFault(e *etree.Element) *Fault {
	v, _ := readValue(child(e, "value"))
	members, _ := v.(map[string]any)
	code, _ := members["faultCode"].(int64)
	text, _ := members["faultString"].(string)
	return &Fault{Code: code, Text: text}
}

func parse(arena *xmltext.Arena, doc, rootName string) (*etree.Element, error) {
	root, err := arena.Parse(doc, maxDepth)
	if err != nil {
		return nil, err
	}
	if root.Tag != rootName {
		return nil, fmt.Errorf("expected <%s>, not <%.40s>", rootName, root.Tag)
	}
	return root, nil
}

// child returns the first child of that name, or with "" of any name. Both e
// and the result may be nil.
func child(e *etree.Element, name string) *etree.Element {
	if e == nil {
		return nil
	}
	for c := range xmltext.Children(e) {
		if name == "" || c.Tag == name {
			return c
		}
	}
	return nil
}

func readParams(root *etree.Element) ([]any, error) {
	valueOf := func(param *etree.Element) *etree.Element { return child(param, "value") }
	return readList(child(root, "params"), valueOf)
}

// readList reads a value from each child of parent, which may be nil. valueOf finds the <value> of a child.
func readList(parent *etree.Element, valueOf func(*etree.Element) *etree.Element) ([]any, error) {
	if parent == nil {
		return []any{}, nil
	}
	values := make([]any, 0, min(len(parent.Child), 4))
	for e := range xmltext.Children(parent) {
		v, err := readValue(valueOf(e))
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// readValue reads a <value>. A missing one is nil, and one without a type is a string.
func readValue(e *etree.Element) (any, error) {
	typed := child(e, "")
	switch {
	case e == nil:
		return nil, nil
	case typed == nil:
		return xmltext.Text(e), nil
	case hasMoreThan(e, typed):
		return nil, fmt.Errorf("a <value> holds more than its <%.40s>; escape the '<' of markup", typed.Tag)
	case typed.Tag == "array":
		return readList(child(typed, "data"), func(item *etree.Element) *etree.Element { return item })
	case typed.Tag == "struct":
		return readStruct(typed)
	case child(typed, "") != nil:
		return nil, fmt.Errorf("a <%.40s> holds markup; escape its '<'", typed.Tag)
	}
	v, err := readScalar(typed.Tag, xmltext.Text(typed))
	if err != nil {
		return nil, fmt.Errorf("a <%.40s> is not a valid XML-RPC value", typed.Tag)
	}
	return v, nil
}

// hasMoreThan reports whether e has text or an element beside that one child. Reading would lose it.
func hasMoreThan(e, only *etree.Element) bool {
	for _, token := range e.Child {
		switch t := token.(type) {
		case *etree.CharData:
			if strings.TrimSpace(t.Data) != "" {
				return true
			}
		case *etree.Element:
			if t != only {
				return true
			}
		}
	}
	return false
}

func readScalar(kind, text string) (any, error) {
	switch kind {
	case "string", "dateTime.iso8601":
		return text, nil
	case "base64":
		return xmltext.DecodeBase64(text)
	case "nil":
		return nil, nil
	case "int", "i4", "i8":
		return strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	case "boolean":
		return strconv.ParseBool(strings.TrimSpace(text))
	case "double":
		return strconv.ParseFloat(strings.TrimSpace(text), 64)
	default:
		return nil, errors.ErrUnsupported
	}
}

func readStruct(e *etree.Element) (map[string]any, error) {
	all := make(map[string]any)
	for member := range xmltext.Children(e) {
		name := child(member, "name")
		if name == nil {
			return nil, errors.New("a <member> has no <name>")
		}
		v, err := readValue(child(member, "value"))
		if err != nil {
			return all, err
		}
		all[xmltext.Text(name)] = v
	}
	return all, nil
}
