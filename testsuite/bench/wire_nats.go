package main

import (
	"bytes"
	"fmt"
	"strconv"
)

// natsClient speaks the NATS protocol. A PING acknowledges a plain publish, and
// JetStream's answer a durable one.
type natsClient struct {
	*conn
	inbox string
	// stored is set once a publish has gone to JetStream.
	stored bool
}

func greetNATS(c *conn, name string) (client, error) {
	n := &natsClient{conn: c, inbox: "_INBOX." + name}
	n.out = append(n.out, "CONNECT {\"verbose\":false,\"pedantic\":false}\r\n"...)
	return n, n.roundTrip()
}

func createStream(s *server) error {
	c, err := s.connect("admin")
	if err != nil {
		return err
	}
	c.publish(&message{
		topic: "$JS.API.STREAM.CREATE.bench", delivery: durable,
		content: []byte(`{"name":"bench","subjects":["topic.>"],"storage":"file"}`),
	})
	return confirm(c)
}

func (n *natsClient) roundTrip() error {
	n.out = append(n.out, "PING\r\n"...)
	return confirm(n)
}

func (n *natsClient) subscribe(topic string, _ delivery) error {
	n.out = append(n.out, "SUB "+topic+" 1\r\n"...)
	return n.roundTrip()
}

func (n *natsClient) publish(m *message) {
	if m.delivery == durable && !n.stored {
		n.out = append(n.out, "SUB "+n.inbox+" 2\r\n"...)
		n.stored = true
	}
	out := n.out
	out = append(out, "PUB "...)
	out = append(out, m.topic...)
	out = append(out, ' ')
	if m.delivery == durable {
		out = append(out, n.inbox...)
		out = append(out, ' ')
	}
	out = strconv.AppendInt(out, int64(len(m.content)), 10)
	out = append(out, "\r\n"...)
	out = append(out, m.content...)
	out = append(out, "\r\n"...)
	if m.delivery == acknowledged {
		out = append(out, "PING\r\n"...)
	}
	n.out = out
}

func (n *natsClient) confirmed() error {
	answer, err := n.receive()
	if err != nil {
		return err
	}
	isFromJetStream := answer != nil
	if isFromJetStream != n.stored || bytes.Contains(answer, []byte(`"error"`)) {
		return fmt.Errorf("the broker has answered %q", answer)
	}
	return nil
}

// receive returns nil for a PONG.
func (n *natsClient) receive() ([]byte, error) {
	for {
		line, err := n.in.ReadSlice('\n')
		if err != nil {
			return nil, err
		}
		switch string(line[:4]) {
		case "MSG ":
			size := 0
			for _, digit := range line[bytes.LastIndexByte(line, ' ')+1 : len(line)-2] {
				size = size*10 + int(digit-'0')
			}
			content, err := n.take(size + 2)
			return content[:min(size, len(content))], err
		case "PONG":
			return nil, nil
		case "PING":
			if _, err := n.Write([]byte("PONG\r\n")); err != nil {
				return nil, err
			}
		case "-ERR":
			return nil, fmt.Errorf("the broker has refused: %q", line)
		}
	}
}
