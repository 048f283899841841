// Package sockwire reads and writes the frames of the SOCKET protocol.
package sockwire

import (
	"bytes"
	"errors"
	"strconv"
)

// Kind says what a frame is.
type Kind byte

// The kinds of frame.
const (
	Request   Kind = 'I'
	Answer    Kind = 'R'
	Exception Kind = 'E'
)

// The methods. Ack, Leave and Closed occur only where recovery has been negotiated.
const (
	Connect       = "connect"
	Disconnect    = "disconnect"
	Ping          = "ping"
	Publish       = "publish"
	PublishArr    = "publishArr"
	PublishOneway = "publishOneway"
	Subscribe     = "subscribe"
	UnSubscribe   = "unSubscribe"
	Erase         = "erase"
	Get           = "get"
	Update        = "update"
	UpdateOneway  = "updateOneway"
	// Ack has a position of the stream as its request id, and gets no answer.
	Ack = "ack"
	// Leave says that the client will not resume the connection.
	Leave = "leave"
	// Label gives the next request its own request id as the id that a cluster remembers it by.
	// Its session is Repeat if that request has been sent before. It gets no answer.
	Label = "label"
	// Closed is an exception frame without a request that tells why the session is over.
	Closed = "closed"
)

// These stand in a [Label] in place of the session.
const (
	Repeat = "repeat"
	// Relay names no request. It begins the connection of a node, which wants acknowledgements.
	Relay = "relay"
)

const (
	lengthBytes = 10
	headerBytes = 16
	// maxFieldBytes bounds the id, method and session, which an answer repeats.
	maxFieldBytes = 1 << 10
)

// Frame is a parsed frame. Its slices point into the bytes that it was read from.
type Frame struct {
	Kind                Kind
	ID, Method, Session []byte
	Units               []Unit
	// Raw is all its bytes.
	Raw []byte
}

// Unit is one message, query or answer.
type Unit struct{ QoS, Key, Content []byte }

var (
	errLength  = errors.New("a frame's length is not valid")
	errKind    = errors.New("a frame is neither request, answer nor exception")
	errField   = errors.New("a frame's id, method or session is too long")
	errContent = errors.New("a unit's content does not end within its frame")
	errUnits   = errors.New("a frame has too many units")
)

// maxUnits keeps a frame of empty units from taking many times its size.
const maxUnits = 1 << 20

func parseNumber(field []byte) (n int64, ok bool) {
	for len(field) > 0 && field[0] == ' ' {
		field = field[1:]
	}
	for _, c := range field {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + int64(c-'0')
	}
	return n, len(field) <= 18
}

// Position reads the request id as a number, and is -1 if it is none.
func (f *Frame) Position() int64 {
	if n, ok := parseNumber(f.ID); ok {
		return n
	}
	return -1
}

// field cuts at the next zero byte. The C client leaves the last ones out.
func field(data []byte) (value, rest []byte) {
	if end := bytes.IndexByte(data, 0); end >= 0 {
		return data[:end], data[end+1:]
	}
	return data, nil
}

// parseHeader takes at least headerBytes, and returns what follows the header.
func (f *Frame) parseHeader(data []byte) (units []byte, err error) {
	if f.Kind = Kind(data[12]); f.Kind != Request && f.Kind != Answer && f.Kind != Exception {
		return nil, errKind
	}
	f.ID, data = field(data[headerBytes:])
	f.Method, data = field(data)
	f.Session, data = field(data)
	if len(f.ID)+len(f.Method)+len(f.Session) > maxFieldBytes {
		return nil, errField
	}
	_, data = field(data)
	return data, nil
}

// Parse reads one whole frame, reusing f.Units.
func (f *Frame) Parse(data []byte) error {
	f.Raw, f.Units = data, f.Units[:0]
	if len(data) == lengthBytes {
		f.Kind, f.ID, f.Method, f.Session = Request, nil, []byte(Ping), nil
		return nil
	} else if len(data) < headerBytes {
		return errLength
	}
	data, err := f.parseHeader(data)
	for len(data) > 0 {
		var u Unit
		var digits []byte
		u.QoS, data = field(data)
		u.Key, data = field(data)
		digits, data = field(data)
		length, ok := parseNumber(digits)
		if !ok || length > int64(len(data)) {
			return errContent
		} else if len(f.Units) == maxUnits {
			return errUnits
		}
		u.Content, data = data[:length:length], data[length:]
		f.Units = append(f.Units, u)
	}
	return err
}

// Text is a field, in whichever form the caller has it.
type Text interface{ string | []byte }

// Start appends a frame's header. [End] completes the frame, given the length
// that dst had before.
func Start[I, M, S Text](dst []byte, kind Kind, id I, method M, session S) []byte {
	dst = append(append(dst, "          \x00\x00"...), byte(kind), 0, 0, '1')
	dst = append(append(dst, id...), 0)
	dst = append(append(dst, method...), 0)
	return append(append(dst, session...), 0, 0)
}

// End writes the length of the frame that begins at start.
func End(dst []byte, start int) []byte {
	at := start + lengthBytes
	for n := len(dst) - start; n > 0; n /= 10 {
		at--
		dst[at] = byte('0' + n%10)
	}
	return dst
}

// AppendUnit appends a unit. Its QoS and key hold no zero byte, being XML.
func AppendUnit(dst []byte, qos, key string, content []byte) []byte {
	return EndUnit(append(dst, qos...), key, content)
}

// EndUnit appends the rest of a unit whose QoS has been appended.
func EndUnit(dst []byte, key string, content []byte) []byte {
	return EndKey(append(append(dst, 0), key...), content)
}

// EndKey appends the rest of a unit whose QoS, a zero byte and its key have been appended.
func EndKey(dst, content []byte) []byte {
	return append(append(strconv.AppendInt(append(dst, 0), int64(len(content)), 10), 0), content...)
}

// AppendAck appends the frame that acknowledges a position of the stream.
func AppendAck(dst []byte, position int64) []byte {
	return End(Start(dst, Request, strconv.FormatInt(position, 10), Ack, ""), len(dst))
}

// AppendLabel appends a [Label], whose mark is empty, [Repeat] or [Relay].
func AppendLabel(dst []byte, id, mark string) []byte {
	return End(Start(dst, Request, id, Label, mark), len(dst))
}
