package rpcwire

import (
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// The Java client reads null only as ex:nil.
const responseStart = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" +
	`<methodResponse xmlns:ex="http://ws.apache.org/xmlrpc/namespaces/extensions">`

// Encoded is a value that [AppendValue] has written.
type Encoded []byte

// AppendResponse appends the document that returns a value.
func AppendResponse(dst []byte, result any) []byte {
	dst = AppendValue(append(dst, responseStart+"<params><param>"...), result)
	return append(dst, "</param></params></methodResponse>\n"...)
}

// AppendFault appends the document that reports a fault.
func AppendFault(dst []byte, f *Fault) []byte {
	dst = AppendValue(append(dst, responseStart+"<fault>"...), f)
	return append(dst, "</fault></methodResponse>\n"...)
}

// AppendValue appends a <value>. It also takes a [*Fault] or an [Encoded], and
// panics on a type that is no value.
func AppendValue(dst []byte, v any) []byte {
	switch v := v.(type) {
	case Encoded:
		return append(dst, v...)
	case *Fault:
		return AppendValue(dst, map[string]any{"faultCode": v.Code, "faultString": v.Text})
	}
	dst = append(dst, "<value>"...)
	switch v := v.(type) {
	case nil:
		dst = append(dst, "<ex:nil/>"...)
	case string:
		dst = append(xmltext.AppendText(append(dst, "<string>"...), v), "</string>"...)
	case []byte:
		dst = append(base64.StdEncoding.AppendEncode(append(dst, "<base64>"...), v), "</base64>"...)
	case bool:
		dst = append(dst, map[bool]string{false: "<boolean>0</boolean>", true: "<boolean>1</boolean>"}[v]...)
	case int64:
		if v == int64(int32(v)) {
			dst = append(strconv.AppendInt(append(dst, "<int>"...), v, 10), "</int>"...)
		} else {
			dst = append(strconv.AppendInt(append(dst, "<i8>"...), v, 10), "</i8>"...)
		}
	case []any:
		dst = append(dst, "<array><data>"...)
		for _, item := range v {
			dst = AppendValue(dst, item)
		}
		dst = append(dst, "</data></array>"...)
	case map[string]any:
		dst = append(dst, "<struct>"...)
		for _, name := range slices.Sorted(maps.Keys(v)) {
			dst = append(xmltext.AppendText(append(dst, "<member><name>"...), name), "</name>"...)
			dst = append(AppendValue(dst, v[name]), "</member>"...)
		}
		dst = append(dst, "</struct>"...)
	default:
		panic(fmt.Sprintf("rpcwire: cannot write a %T", v))
	}
	return append(dst, "</value>"...)
}

// Content returns a message's content as a value: a string if that is wanted
// and XML can hold it unharmed, else bytes.
func Content(content []byte, asString bool) any {
	if asString {
		if text := string(content); xmltext.IsText(text) {
			return text
		}
	}
	return content
}
