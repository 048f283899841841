package main

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"
)

// rpcClient makes XML-RPC calls on one kept connection.
type rpcClient struct {
	*conn
	host   string
	answer bytes.Buffer
}

func (s *server) dialRPC() (*rpcClient, error) {
	c, err := s.dial(s.http)
	return &rpcClient{conn: c, host: s.http}, err
}

// rpcCall encodes a call whose arguments are strings or bytes.
func rpcCall(method string, args ...any) string {
	body := `<?xml version="1.0"?><methodCall><methodName>` + method + "</methodName><params>"
	for _, arg := range args {
		if content, isBytes := arg.([]byte); isBytes {
			body += "<param><value><base64>" + base64.StdEncoding.EncodeToString(content) + "</base64></value></param>"
		} else {
			body += "<param><value><string>" + html.EscapeString(arg.(string)) + "</string></value></param>"
		}
	}
	return body + "</params></methodCall>"
}

// post returns the answer, which is valid until the next call.
func (c *rpcClient) post(body string) ([]byte, error) {
	c.out = append(c.out, "POST /RPC2 HTTP/1.1\r\nHost: "...)
	c.out = append(c.out, c.host...)
	c.out = append(c.out, "\r\nContent-Type: text/xml\r\nContent-Length: "...)
	c.out = strconv.AppendInt(c.out, int64(len(body)), 10)
	c.out = append(c.out, "\r\n\r\n"...)
	c.out = append(c.out, body...)
	if err := c.flush(); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return nil, err
	}
	c.answer.Reset()
	_, err = c.answer.ReadFrom(response.Body)
	if response.StatusCode != http.StatusOK || bytes.Contains(c.answer.Bytes(), []byte("<fault>")) {
		err = fmt.Errorf("the broker has refused: %s", &c.answer)
	}
	return c.answer.Bytes(), errors.Join(err, response.Body.Close())
}

// login posts a connect, and returns the secret.
func (c *rpcClient) login(call string) (string, error) {
	answer, err := c.post(call)
	_, rest, _ := bytes.Cut(answer, []byte("sessionId='"))
	secret, _, _ := bytes.Cut(rest, []byte("'"))
	return string(secret), err
}

func connectCall(user, more string) string {
	return rpcCall("authenticate.connect", connectQoS(user, more))
}

func publishCall(secret, topic string) string {
	return rpcCall("xmlBlaster.publish", secret, "<key oid='"+topic+"'/>", make([]byte, contentBytes), "<qos/>")
}

// callbackServer is a subscriber with an XML-RPC server of its own.
type callbackServer struct{ contents chan []byte }

func subscribeByCallback(s *server, name, topic string) (receiver, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	callbacks := &callbackServer{make(chan []byte, 1)}
	web := &http.Server{Handler: callbacks}
	s.atClose(func() { _ = web.Close() })
	go func() { _ = web.Serve(listener) }() // a failure shows as missing updates
	c, err := s.dialRPC()
	if err != nil {
		return nil, err
	}
	callback := "<callback type='XMLRPC'>http://" + listener.Addr().String() + "/RPC2</callback>"
	secret, err := c.login(connectCall(name, callback))
	if err != nil {
		return nil, err
	}
	_, err = c.post(rpcCall("xmlBlaster.subscribe", secret, "<key oid='"+topic+"'/>", "<qos/>"))
	return callbacks, err
}

func (c *callbackServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // what is missing fails the check of the numbers
	if _, rest, isUpdate := bytes.Cut(body, []byte("<base64>")); isUpdate {
		encoded, _, _ := bytes.Cut(rest, []byte("<"))
		content, _ := base64.StdEncoding.AppendDecode(nil, encoded)
		select {
		case c.contents <- content:
		case <-r.Context().Done():
		}
	}
	fmt.Fprint(w, "<methodResponse><params><param><value>&lt;qos/></value></param></params></methodResponse>")
}

func (c *callbackServer) receive() ([]byte, error) {
	select {
	case content := <-c.contents:
		return content, nil
	case <-time.After(patience):
		return nil, errors.New("no update has come")
	}
}
