//go:build unix

package testsuite

import (
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
)

func (c *cluster) signal(signal os.Signal, nodes ...*node) {
	for _, n := range nodes {
		c.check(n.Process.Signal(signal))
	}
}

// starve halts the others until a leader has given up. Its last append stays open, and may get through later.
func (c *cluster) starve(leader *node) {
	losses := func() int { return strings.Count(leader.Log(), "has lost the lead") }
	before := losses()
	c.signal(syscall.SIGSTOP, c.others(leader)...)
	c.eventually("the lease is over", func() bool { return losses() > before || leader.Page("/readyz") == "" })
}

func TestTheWorkOutlastsRandomFaults(t *testing.T) {
	c, random, rounds := newCluster(t, acceptDesk...), rand.New(rand.NewPCG(*seed, 0)), 4
	if *long {
		rounds = 60
	}
	faults := []struct {
		name  string
		cause func(leader, follower, third *node)
	}{
		{"the leader starves", func(leader, follower, third *node) {
			c.starve(leader)
			c.signal(syscall.SIGCONT, follower, third)
		}},
		{"the leader starves, and a follower dies", func(leader, follower, third *node) {
			c.starve(leader)
			follower.Stop(os.Kill)
			c.signal(syscall.SIGCONT, third)
			c.run(follower)
		}},
		{"the leader sleeps until it has a successor", func(leader, follower, third *node) {
			c.signal(syscall.SIGSTOP, leader)
			c.leaderOf(follower, third)
			c.signal(syscall.SIGCONT, leader)
		}},
		{"the leader restarts", func(leader, _, _ *node) { leader.Stop(syscall.SIGTERM); c.run(leader) }},
		{"the leader dies", func(leader, _, _ *node) { leader.Stop(os.Kill); c.run(leader) }},
		{"a follower dies", func(_, follower, _ *node) { follower.Stop(os.Kill); c.run(follower) }},
	}
	w := c.startWorkload()
	for round := range rounds {
		if round == 0 || random.IntN(3) > 0 { // else the fault meets clients that are still on their way back
			w.goesOn()
		}
		for range random.IntN(20) { // the clients' own connections break too
			n := c.nodes[random.IntN(len(c.nodes))]
			w.ways[[]string{n.Socket.Host, n.HTTP.Host}[random.IntN(2)]].CutAfter(1 + random.IntN(20_000))
		}
		fault := faults[0]
		if round > 0 {
			fault = faults[random.IntN(len(faults))]
		}
		leader, pick := c.leader(), random.IntN(2)
		w.note(fault.name, leader.name)
		fault.cause(leader, c.others(leader)[pick], c.others(leader)[1-pick])
	}
	w.goesOn()
	w.verify()
}
