// Package clock hands out times that also serve as ids.
package clock

import (
	"sync/atomic"
	"time"
)

// Clock returns Unix nanoseconds that never repeat or fall, even if the system
// time is set back. The zero value is ready.
type Clock struct{ last atomic.Int64 }

// Next returns a time later than all before it.
func (c *Clock) Next() int64 {
	now := time.Now().UnixNano()
	for {
		last := c.last.Load()
		if next := max(now, last+1); c.last.CompareAndSwap(last, next) {
			return next
		}
	}
}

// Continue makes all later times exceed one from an earlier run.
func (c *Clock) Continue(from int64) { c.last.Store(max(c.last.Load(), from)) }
