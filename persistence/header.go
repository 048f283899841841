package persistence

import (
	"database/sql"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Header is what is known of a stored message without reading its content.
type Header struct {
	ID  int64
	OID string
	// Received is the arrival in Unix nanoseconds.
	Received int64
	Size     int
	Priority qos.Priority
	// LifeTime is 0 for a message that never expires.
	LifeTime     time.Duration
	ForceDestroy bool
	// IsReport is set if the message tells of another topic, as in [qos.Message.About].
	IsReport bool
}

func headerOf(m *qos.Message) Header {
	h := Header{
		ID:       m.ID,
		OID:      m.Key.OID,
		Received: m.Received,
		Size:     m.Size(),
		Priority: m.QoS.Priority,
		IsReport: m.About != nil,
	}
	h.setExpiration(m.QoS.Expiration)
	return h
}

func (h *Header) setExpiration(e *qos.Expiration) {
	if e != nil && e.LifeTime > 0 {
		h.LifeTime = e.LifeTime
		h.ForceDestroy = e.ForceDestroy
	}
}

// Expires returns the Unix nanoseconds at which the message expires, or 0. One that
// a wrong clock has dated after now has its life time from now on.
func (h Header) Expires(now time.Time) int64 {
	if h.LifeTime == 0 {
		return 0
	}
	return min(h.Received, now.UnixNano()) + int64(h.LifeTime)
}

// headerColumns come from the index headers. Only for a row of format 1 do they
// need the table, and even then not the content.
const headerColumns = `received, oid, about <> '', coalesce(arrived, received),
	coalesce(messages.size, length(content) + octet_length(key)), coalesce(messages.priority, 0),
	coalesce(life_time, 0), coalesce(force_destroy, 0), iif(arrived IS NULL, qos, '')`

// scanHeader reads a row that starts with headerColumns.
func scanHeader(rows *sql.Rows, h *Header, more ...any) error {
	var formatOneQoS string
	columns := []any{
		&h.ID, &h.OID, &h.IsReport, &h.Received, &h.Size,
		&h.Priority, &h.LifeTime, &h.ForceDestroy, &formatOneQoS,
	}
	err := rows.Scan(append(columns, more...)...)
	if err != nil || formatOneQoS == "" {
		return err
	}
	options, err := reader.Publish(formatOneQoS)
	if err != nil {
		return err
	}
	h.Priority = options.Priority
	h.setExpiration(options.Expiration)
	return nil
}
