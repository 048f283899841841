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
		n.out, n.stored = append(n.out, "SUB "+n.inbox+" 2\r\n"...), true
	}
	out := append(append(append(n.out, "PUB "...), m.topic...), ' ')
	if m.delivery == durable {
		out = append(append(out, n.inbox...), ' ')
	}
	out = append(strconv.AppendInt(out, int64(len(m.content)), 10), "\r\n"...)
	if n.out = append(append(out, m.content...), "\r\n"...); m.delivery == acknowledged {
		n.out = append(n.out, "PING\r\n"...)
	}
}

func (n *natsClient) confirmed() error {
	answer, err := n.receive()
	if err == nil && (n.stored != (answer != nil) || bytes.Contains(answer, []byte(`"error"`))) {
		return fmt.Errorf("the broker has answered %q", answer)
	}
	return err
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
