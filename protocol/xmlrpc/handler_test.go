package xmlrpc_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// exchange sends raw bytes, and returns the final response with its body.
func (s server) exchange(request string) (body string) {
	s.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	if err != nil {
		s.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	if _, err := io.WriteString(conn, request); err != nil {
		s.Fatal(err)
	}
	for reader := bufio.NewReader(conn); ; {
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			s.Fatal(err)
		}
		content, _ := io.ReadAll(response.Body)
		_ = response.Body.Close()
		if response.StatusCode == http.StatusOK && response.ContentLength != int64(len(content)) {
			s.Errorf("Content-Length is %d for %d bytes", response.ContentLength, len(content))
		}
		if response.StatusCode != http.StatusContinue {
			return string(content)
		}
	}
}

func post(headers, body string) string {
	return fmt.Sprintf("POST /any/path HTTP/1.1\r\nHost: test\r\n%sContent-Length: %d\r\n\r\n%s", headers, len(body), body)
}

func methodCall(name string, values ...string) string {
	return "<methodCall><methodName>" + name + "</methodName><params><param><value>" +
		strings.Join(values, "</value></param><param><value>") + "</value></param></params></methodCall>"
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

func TestEachFormOfRequestGivesTheSameText(t *testing.T) {
	s := start(t)
	secret, text := s.login("ida", ""), strings.Repeat("süß ", 1000)
	latin1 := strings.NewReplacer("ü", "\xfc", "ß", "\xdf")
	for name, wrap := range map[string]func(string) string{
		"HTTP/1.0": func(call string) string { return strings.Replace(post("", call), "1.1", "1.0", 1) },
		"chunked": func(call string) string {
			const head = "POST / HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\n"
			return fmt.Sprintf("%s%x\r\n%s\r\n0\r\n\r\n", head, len(call), call)
		},
		"gzip":   func(call string) string { return post("Content-Encoding: gzip\r\n", gzipped(call)) },
		"expect": func(call string) string { return post("Expect: 100-continue\r\n", call) },
		"declared": func(call string) string {
			return post("", "<?xml version='1.0' encoding='ISO-8859-1'?>"+latin1.Replace(call))
		},
		"header": func(call string) string {
			return post("Content-Type: text/xml; charset=latin1\r\n", latin1.Replace(call))
		},
	} {
		s.exchange(wrap(methodCall("xmlBlaster.publish", secret, "&lt;key <![CDATA[oid='"+name+"'/>]]>", text, "")))
		answer := s.exchange(wrap(methodCall("xmlBlaster.get", secret, "<![CDATA["+key(name)+"]]>", "", "true")))
		if units, err := rpcwire.ParseResponse(answer); err != nil || contentOf(units) != text {
			t.Errorf("%s: got %.200s", name, answer)
		}
	}
}

func TestBadRequestsGetAFault(t *testing.T) {
	s := start(t)
	ping := func(value string) string { return methodCall("xmlBlaster.ping", value) }
	large := ping(strings.Repeat("x", 3*maxRequestBytes))
	deep := ping(strings.Repeat("<array>", 999) + strings.Repeat("</array>", 999))
	for request, cause := range map[string]string{
		post("", ""):               "no root",
		post("", "<methodCall><a"): "not an XML-RPC call",
		post("", "<!DOCTYPE a [<!ENTITY b 'c'>]>"+ping("&b;")): "DOCTYPE",
		post("", deep):                                                     "nested",
		post("", ping("<base64>*</base64>")):                               "not a valid",
		post("", ping("<string><qos/></string>")):                          "escape",
		post("Content-Encoding: gzip\r\n", "plain text here"):              "not gzip",
		post("", large):                                                    "limits.requestBytes",
		post("Content-Encoding: gzip\r\n", gzipped(large)):                 "limits.requestBytes",
		strings.TrimSuffix(post("Expect: 100-continue\r\n", large), large): "limits.requestBytes",
	} {
		answer := s.exchange(request)
		_, err := rpcwire.ParseResponse(answer)
		s.isFault(err, qos.ErrIllegalArgument)
		if !strings.Contains(answer, cause) {
			t.Errorf("%.60q: %q is not in %s", request, cause, answer)
		}
	}
	s.login("ida", "")
}
