package sockwire

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// messageField is the place of the message among an exception's eleven strings.
const messageField = 4

// AppendException appends the one unit of an exception frame. The C client
// reads its QoS and key, the Java client its content.
func AppendException(dst []byte, e *qos.Error, node, location string) []byte {
	message := strings.ReplaceAll(fmt.Sprintf("%.1000s", e.Message), "\x00", " ")
	now := qos.FormatTime(time.Now())
	fields := []string{string(e.Code), node, location, "en", message, "", now, "", "", "", "true"}
	content := strings.Join(fields, "\x00") + "\x00"
	return AppendUnit(dst, string(e.Code), e.Exception(location), []byte(content))
}

// Err returns the error in an exception frame, and nil for any other frame.
func (f *Frame) Err() error {
	if f.Kind != Exception {
		return nil
	}
	if len(f.Units) == 0 {
		return qos.ErrUpdate.Errorf("the peer has failed without saying why")
	}
	u := f.Units[0]
	e := qos.ParseException(string(u.Key), qos.ErrUpdate)
	if code := bytes.TrimSpace(u.QoS); len(code) > 0 {
		e.Code = qos.Code(fmt.Sprintf("%.200s", code))
	}
	if fields := bytes.SplitN(u.Content, []byte{0}, messageField+2); len(fields) > messageField {
		e.Message = fmt.Sprintf("%.1000s", fields[messageField])
	}
	return e
}
