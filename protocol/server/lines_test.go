package server_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/coder/websocket"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/qos"
)

// This file is a whole protocol, made of nothing but what a protocol's folder may use.
// The server greets with the client's address, and answers each line with one line:
//
//	login USER
//	put TOPIC TEXT
//	get TOPIC

func linesProtocol() protocol.Protocol {
	return protocol.Protocol{Name: "lines", Scheme: "lines", Port: 7777, Start: startLines}
}

func startLines(env protocol.Env) protocol.Service {
	service := protocol.Handle(func(ctx context.Context, conn net.Conn) {
		c := &linesClient{broker: env.Broker, conn: conn}
		c.serve(ctx)
	})
	env.HTTP.HandleFunc("GET /lines", func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}) // the port checks origins
		if err != nil {
			return
		}
		conn := websocket.NetConn(context.Background(), ws, websocket.MessageText)
		service.Open(protocol.WithPeer(conn, r.RemoteAddr))
	})
	return service
}

type linesClient struct {
	broker  *broker.Broker
	conn    net.Conn
	session *broker.Session
}

func (c *linesClient) serve(ctx context.Context) {
	fmt.Fprintln(c.conn, "hello", c.conn.RemoteAddr())
	lines := bufio.NewScanner(c.conn)
	for lines.Scan() && c.broker.Enter() {
		answer, err := c.call(ctx, lines.Text())
		c.broker.Exit()
		if err != nil {
			answer = "error " + err.Error()
		}
		fmt.Fprintln(c.conn, answer)
	}
}

func (c *linesClient) call(ctx context.Context, line string) (string, error) {
	verb, arguments, _ := strings.Cut(line, " ")
	switch {
	case verb == "login":
		return c.login(ctx, arguments)
	case c.session == nil:
		return "", qos.ErrAccessDenied.Errorf("log in first")
	case verb == "put":
		topic, text, _ := strings.Cut(arguments, " ")
		return c.put(topic, text)
	case verb == "get":
		return c.get(ctx, arguments)
	default:
		return "", qos.ErrIllegalArgument.Errorf("%q is no verb", verb)
	}
}

// login answers with the node that the broker takes the client to be at.
func (c *linesClient) login(ctx context.Context, user string) (string, error) {
	options := c.broker.Reader().DefaultConnect
	options.Credentials = &qos.Credentials{User: user}
	route := broker.Route{Connector: "lines", Transport: "TCP"}
	session, _, err := c.broker.Connect(ctx, broker.From(c.conn.RemoteAddr().String(), route, options))
	if err != nil {
		return "", err
	}
	c.session = session
	return "welcome at " + session.Node(), nil
}

func (c *linesClient) put(topic, text string) (string, error) {
	unit, err := c.broker.Reader().Unit("<key oid='"+topic+"'/>", []byte(text), "<qos><persistent/></qos>")
	if err != nil {
		return "", err
	}
	_, err = c.session.Publish(unit)
	return "ok", err
}

func (c *linesClient) get(ctx context.Context, topic string) (string, error) {
	updates, err := c.session.Get(ctx, qos.Query{Type: qos.Exact, Text: topic}, qos.NewGet())
	if err != nil || len(updates) == 0 {
		return "nothing", err
	}
	return string(updates[0].Body()), nil
}
