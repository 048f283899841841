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
	credentials := "<user>" + user + "</user><passwd>secret</passwd>"
	return "<qos><securityService type='htpasswd' version='1.0'>" + credentials + "</securityService>" + more + "</qos>"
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

// frame adds a frame of one unit, whose QoS and key are text, separated by a zero byte.
func (s *socketClient) frame(kind byte, id, method string, text, content []byte) {
	start := len(s.out)
	out := s.out
	out = append(out, "          \x00\x00"...)
	out = append(out, kind, 0, 0, '1')
	out = appendField(out, id)
	out = appendField(out, method)
	out = appendField(out, s.secret)
	out = appendField(out, "") // unused
	out = appendField(out, text)
	out = strconv.AppendInt(out, int64(len(content)), 10)
	out = append(out, 0)
	out = append(out, content...)

	// The length replaces the last of the leading blanks.
	at := start + lengthBytes - 1
	for n := len(out) - start; n > 0; n /= 10 {
		out[at] = byte('0' + n%10)
		at--
	}
	s.out = out
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	dst = append(dst, field...)
	return append(dst, 0)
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
	}
	if frame[kindAt] == 'E' {
		return 0, nil, fmt.Errorf("the broker has refused: %q", frame[headerBytes:])
	}
	return frame[kindAt], frame[headerBytes:], nil
}

// cutField splits fields at the first zero byte.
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
	qos := [...]string{
		oneway: "<qos><updateOneway/></qos>", acknowledged: "<qos/>", durable: "<qos><persistent/></qos>",
	}[d]
	_, err := s.call("subscribe", "<key oid='"+topic+"'/>", qos)
	return err
}

func (s *socketClient) publish(m *message) {
	text := s.text[:0]
	method := "publish"
	text = append(text, "<qos>"...)
	switch m.delivery {
	case oneway:
		method = "publishOneway"
	case durable:
		text = append(text, "<persistent/>"...)
	}
	if m.property != 0 {
		text = append(text, "<clientProperty name='number'>"...)
		text = strconv.AppendUint(text, m.property, 10)
		text = append(text, "</clientProperty>"...)
	}
	text = append(text, "</qos>\x00<key oid='"...)
	text = append(text, m.topic...)
	text = append(text, "'>"...)
	text = append(text, m.tags...)
	text = append(text, "</key>"...)
	s.text = text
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
		}
		if string(method) == "ping" {
			return s.receive()
		}
	}
	for range 5 { // session, unused, QoS, key, length
		_, content = cutField(content)
	}
	return content, nil
}
