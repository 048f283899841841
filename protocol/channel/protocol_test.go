package channel_test

import (
	"bufio"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// This file is a whole small protocol. Each message is a line: a verb, and what follows it.

type lineCodec struct{}

func (lineCodec) CallbackType() string { return qos.CallbackSocket }

func (lineCodec) AppendUpdates(dst []byte, id int64, _ string, updates []qos.Update) []byte {
	dst = fmt.Append(dst, "update ", id)
	for _, u := range updates {
		dst = fmt.Appendf(dst, " %s", u.Content)
	}
	return append(dst, '\n')
}

func (lineCodec) AppendPing(dst []byte, id int64) []byte { return fmt.Appendln(dst, "ping", id) }

func (lineCodec) AppendAck(dst []byte, position int64) []byte {
	return fmt.Appendln(dst, "ack", position)
}

func (lineCodec) AppendClosed(dst []byte, cause error) []byte {
	return fmt.Appendln(dst, "closed", cause)
}

func greet(granted qos.Connected) []byte {
	if r := granted.Recovery; r != nil {
		return fmt.Appendln(nil, "hello", r.Received, r.Stream)
	}
	return fmt.Appendln(nil, "hello")
}

type lineHandler struct {
	*channel.Conn
	broker  *broker.Broker
	lines   *bufio.Reader
	session *broker.Session
	// unstall ends the serving of the verb stall.
	unstall <-chan struct{}
}

func (h *lineHandler) Peer() string { return "127.0.0.1:1" }

func (h *lineHandler) Serve() error {
	for {
		line, err := h.lines.ReadString('\n')
		if err != nil {
			return err
		}
		if line == "garbage\n" {
			return fmt.Errorf("%w: garbage", stream.ErrProtocol)
		}
		if h.BeginMessage(len(line)) {
			verb, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
			if err := h.serve(verb, rest); err != nil {
				h.Append(h.outcome(verb, err))
			}
			h.EndMessage()
		}
		if err := h.Flush(); err != nil {
			return err
		}
	}
}

// serve has answered, if the verb gets an answer, unless it returns an error.
func (h *lineHandler) serve(verb, rest string) error {
	number, _ := strconv.ParseInt(rest, 10, 64) // for the verbs that take one
	switch verb {
	case "login":
		return h.login(rest)
	case "logout":
		return h.Disconnect(h.session, qos.Disconnect{}, h.outcome(verb, nil))
	case "leave":
		h.Leave(h.outcome(verb, nil))
	case "publish":
		return h.publish(verb, rest, "<qos/>")
	case "store":
		return h.publish(verb, rest, "<qos><persistent/></qos>")
	case "subscribe":
		h.Run(false, func(context.Context) channel.AppendFunc {
			_, err := h.session.Subscribe(qos.Query{Text: "news"}, qos.NewSubscribe())
			return h.outcome(verb, err)
		})
	case "lock":
		h.Run(true, func(ctx context.Context) channel.AppendFunc {
			_, err := h.session.AcquireLock(ctx, "door", qos.LockScope("session"), time.Hour)
			return h.outcome(verb, err)
		})
	case "taken":
		h.Answered(number, nil)
	case "ack":
		h.Acked(number)
	case "stall":
		<-h.unstall
		h.Append(h.outcome(verb, nil))
	default:
		panic("the protocol has no verb " + verb)
	}
	return nil
}

func (h *lineHandler) login(connectQoS string) error {
	options, err := h.broker.Reader().Connect(connectQoS)
	if err != nil {
		return err
	}
	session, err := h.Connect(broker.From(h.Peer(), broker.OverSocket, options), greet)
	if err != nil {
		return err
	}
	h.session = session
	return nil
}

func (h *lineHandler) publish(verb, content, options string) error {
	unit, err := h.broker.Reader().Unit("<key oid='news'/>", []byte(content), options)
	if err != nil {
		return err
	}
	receipt, err := h.session.Submit(unit)
	if !receipt.IsPending() {
		h.Append(h.outcome(verb, err))
		return nil
	}
	h.AnswerLater(receipt, len(content), func(dst []byte, err error) []byte { return h.outcome(verb, err)(dst) })
	return nil
}

// outcome returns the answer to a call.
func (h *lineHandler) outcome(verb string, err error) channel.AppendFunc {
	return func(dst []byte) []byte {
		switch {
		case err == nil:
			return fmt.Appendln(dst, "ok", verb)
		case h.Withholds(err):
			return dst
		default:
			return fmt.Appendln(dst, "failed", err)
		}
	}
}
