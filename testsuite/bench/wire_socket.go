package main

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
)

// socketClient speaks xbroker's SOCKET protocol.
type socketClient struct {
	*conn
	secret string
	// text is scratch space for a unit's QoS and key.
	text []byte
}

const (
	lengthBytes = 10
	kindAt      = 12
	headerBytes = 16
)

var secretIn = regexp.MustCompile(`sessionId='(\w+)'`)

func connectQoS(user, more string) string {
	return "<qos><securityService type='htpasswd' version='1.0'><user>" + user + "</user><passwd>secret</passwd></securityService>" + more + "</qos>"
}

func greetSocket(c *conn, name string) (client, error) {
	return loginSocket(c, connectQoS(name, "<callback type='SOCKET'/>"))
}

func loginSocket(c *conn, qos string) (*socketClient, error) {
	s := &socketClient{conn: c}
	answer, err := s.call("connect", "", qos)
	if err != nil {
		return nil, err
	}
	s.secret = string(secretIn.FindSubmatch(answer)[1])
	return s, nil
}

// frame adds a frame of one unit, whose QoS and key are text, parted by a zero byte.
func (s *socketClient) frame(kind byte, id, method string, text, content []byte) {
	start := len(s.out)
	out := append(append(s.out, "          \x00\x00"...), kind, 0, 0, '1')
	out = append(append(append(append(out, id...), 0), method...), 0)
	out = append(append(append(append(out, s.secret...), 0, 0), text...), 0)
	out = append(append(strconv.AppendInt(out, int64(len(content)), 10), 0), content...)
	for at, n := start+lengthBytes-1, len(out)-start; n > 0; at, n = at-1, n/10 {
		out[at] = byte('0' + n%10)
	}
	s.out = out
}

// next returns a frame's kind, and its fields from the request id on.
func (s *socketClient) next() (kind byte, fields []byte, err error) {
	digits, err := s.in.Peek(lengthBytes)
	if err != nil {
		return 0, nil, err
	}
	length := 0
	for _, digit := range digits {
		length = length*10 + int(digit&0x0f) // a blank counts as 0
	}
	frame, err := s.take(length)
	if err != nil {
		return 0, nil, err
	} else if frame[kindAt] == 'E' {
		return 0, nil, fmt.Errorf("the broker has refused: %q", frame[headerBytes:])
	}
	return frame[kindAt], frame[headerBytes:], nil
}

// cutField parts fields at the first zero byte.
func cutField(fields []byte) (field, rest []byte) {
	end := bytes.IndexByte(fields, 0)
	return fields[:end], fields[end+1:]
}

func (s *socketClient) request(method, key, qos string) {
	s.frame('I', "1", method, []byte(qos+"\x00"+key), nil)
}

func (s *socketClient) call(method, key, qos string) ([]byte, error) {
	s.request(method, key, qos)
	if err := s.flush(); err != nil {
		return nil, err
	}
	_, fields, err := s.next()
	return fields, err
}

func (s *socketClient) subscribe(topic string, d delivery) error {
	qos := [...]string{oneway: "<qos><updateOneway/></qos>", acknowledged: "<qos/>", durable: "<qos><persistent/></qos>"}[d]
	_, err := s.call("subscribe", "<key oid='"+topic+"'/>", qos)
	return err
}

func (s *socketClient) publish(m *message) {
	text, method := s.text[:0], "publish"
	text = append(text, "<qos>"...)
	switch m.delivery {
	case oneway:
		method = "publishOneway"
	case durable:
		text = append(text, "<persistent/>"...)
	}
	if m.property != 0 {
		text = append(strconv.AppendUint(append(text, "<clientProperty name='number'>"...), m.property, 10), "</clientProperty>"...)
	}
	text = append(append(append(text, "</qos>\x00<key oid='"...), m.topic...), "'>"...)
	s.text = append(append(text, m.tags...), "</key>"...)
	s.frame('I', "1", method, s.text, m.content)
}

func (s *socketClient) confirmed() error {
	kind, fields, err := s.next()
	if err == nil && kind != 'R' {
		return fmt.Errorf("expected an answer, not %q", fields)
	}
	return err
}

func (s *socketClient) receive() (content []byte, err error) {
	_, fields, err := s.next()
	if err != nil {
		return nil, err
	}
	id, fields := cutField(fields)
	method, content := cutField(fields)
	if string(method) != "updateOneway" {
		s.frame('R', string(id), string(method), []byte("<qos><state id='OK'/></qos>\x00"), nil)
		if err := s.flush(); err != nil {
			return nil, err
		} else if string(method) == "ping" {
			return s.receive()
		}
	}
	for range 5 { // session, unused, QoS, key, length
		_, content = cutField(content)
	}
	return content, nil
}
