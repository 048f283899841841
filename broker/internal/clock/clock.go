// Package clock hands out ids that never fall, and times that follow the real clock.
package clock

import (
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// maxLead is how far an arrival time may be ahead of the real clock, so that
// times still rise when that clock is set back a little.
const maxLead = int64(time.Second)

// Clock hands out ids and arrival times. The zero value is ready.
//
// An id is the Unix nanoseconds at which it was made, unless the real clock has been
// ahead earlier. So an id orders things, but never says when they happened.
type Clock struct{ lastID, lastTime atomic.Int64 }

// Next returns an id above all before it.
func (c *Clock) Next() int64 { return c.nextAt(time.Now().UnixNano()) }

func (c *Clock) nextAt(now int64) int64 {
	for {
		last := c.lastID.Load()
		next := max(now, last+1)
		if c.lastID.CompareAndSwap(last, next) {
			return next
		}
	}
}

// Continue makes all later ids exceed one from an earlier start of the broker.
func (c *Clock) Continue(from int64) { c.lastID.Store(max(c.lastID.Load(), from)) }

// Stamp gives a message its id and its arrival time.
func (c *Clock) Stamp(m *qos.Message) {
	now := time.Now().UnixNano()
	m.ID = c.nextAt(now)
	m.Received = m.ID
	if m.ID-now > maxLead {
		m.Received = c.timeAt(now)
	}
}

// timeAt returns a time near now that differs from the last one.
func (c *Clock) timeAt(now int64) int64 {
	for {
		last := c.lastTime.Load()
		next := max(now, last+1)
		if next-now > maxLead {
			next = now
		}
		if c.lastTime.CompareAndSwap(last, next) {
			return next
		}
	}
}
