package clock

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/qos"
)

func TestIDsRiseAndTimesFollowTheRealClock(t *testing.T) {
	for _, lead := range []time.Duration{0, 365 * 24 * time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			var c Clock
			last := qos.Message{ID: time.Now().Add(lead).UnixNano()}
			c.Continue(last.ID)
			for range 3 { // with no time in between
				var m qos.Message
				c.Stamp(&m)
				isOnTime := time.Since(time.Unix(0, m.Received)).Abs() < time.Microsecond
				if m.ID <= last.ID || m.Received <= last.Received || !isOnTime {
					t.Errorf("with a lead of %v, the id %d and the time %d follow %d and %d",
						lead, m.ID, m.Received, last.ID, last.Received)
				}
				last.ID = m.ID
				last.Received = m.Received
			}
		})
	}
}
