//go:build unix

package testsuite

import (
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// BenchmarkFailover measures the longest that a default client, which is at the node that goes,
// waits for the acknowledgement of a persistent publish. It fails if any publish does.
func BenchmarkFailover(b *testing.B) {
	for _, fault := range []struct {
		name   string
		leads  bool
		signal os.Signal
	}{
		{"follower-killed", false, os.Kill},
		{"follower-silent", false, syscall.SIGSTOP},
		{"leader-stopped", true, syscall.SIGTERM},
		{"leader-killed", true, os.Kill},
		{"leader-silent", true, syscall.SIGSTOP},
	} {
		b.Run(fault.name, func(b *testing.B) {
			c := (&site{TB: b, ctx: b.Context()}).planCluster()
			c.run(c.nodes...)
			var stalls []time.Duration
			for b.Loop() {
				c.awaitReady(c.nodes...)
				victim := c.leader()
				if !fault.leads {
					victim = c.others(victim)[0]
				}
				stalls = append(stalls, c.stallAfter(fault.signal, victim))
				victim.Stop(os.Kill)
				c.run(victim)
			}
			slices.Sort(stalls)
			b.ReportMetric(stalls[0].Seconds(), "least-s")
			b.ReportMetric(stalls[len(stalls)/2].Seconds(), "median-s")
			b.ReportMetric(stalls[len(stalls)-1].Seconds(), "most-s")
		})
	}
}

// stallAfter publishes without a pause, from before a signal until the client has been at another node for a second.
func (c *cluster) stallAfter(signal os.Signal, victim *node) (longest time.Duration) {
	s := c.dialAt(victim, "writer")
	publish := func() {
		began := time.Now()
		must(s.Publish(c.ctx, "price", nil, client.Persistent()))
		longest = max(longest, time.Since(began))
	}
	for range 100 {
		publish()
	}
	longest = 0
	c.signal(signal, victim)
	for isThere := true; isThere; {
		publish()
		began := time.Now()
		isThere = must(s.Properties(c.ctx))[qos.ServerName] == victim.name
		longest = max(longest, time.Since(began))
	}
	for end := time.Now().Add(time.Second); time.Now().Before(end); {
		publish()
	}
	c.check(s.Close(c.ctx))
	return longest
}
