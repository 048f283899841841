package sockwire

import (
	"bytes"
	"cmp"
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
	fields := []string{string(e.Code), node, location, "en", message, "", qos.FormatTime(time.Now()), "", "", "", "true", ""}
	return AppendUnit(dst, string(e.Code), e.Exception(location), []byte(strings.Join(fields, "\x00")))
}

// Err returns the error in an exception frame, and nil for any other frame.
func (f *Frame) Err() error {
	if f.Kind != Exception {
		return nil
	} else if len(f.Units) == 0 {
		return qos.ErrUpdate.Errorf("the peer has failed without saying why")
	}
	u := f.Units[0]
	e := qos.ParseException(string(u.Key), qos.ErrUpdate)
	e.Code = cmp.Or(qos.Code(fmt.Sprintf("%.200s", bytes.TrimSpace(u.QoS))), e.Code)
	if fields := bytes.SplitN(u.Content, []byte{0}, messageField+2); len(fields) > messageField {
		e.Message = fmt.Sprintf("%.1000s", fields[messageField])
	}
	return e
}
