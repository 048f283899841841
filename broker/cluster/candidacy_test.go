package cluster

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// soundCandidacy is that of the node a, whose leader c has died.
func soundCandidacy() candidacy {
	a := report{Node: "a", Cluster: 7, Position: 100, IsIntact: true, Peers: 3}
	b := report{Node: "b", Cluster: 7, Position: 99, IsIntact: true, Peers: 3}
	return candidacy{
		claimer: a, answers: map[string]report{"a": a, "b": b}, highWaterMarks: map[int64]highWaterMark{7: {"c", 100}},
		last:       entry{kind: heartbeat, position: 100, cluster: 7, node: "c"},
		isEmbedded: true, voters: []keeper{{name: "a"}, {name: "b"}, {name: "c"}},
	}
}

// makeNew turns a candidacy into that of three empty nodes.
func makeNew(c *candidacy) {
	c.last = entry{}
	c.highWaterMarks = nil
	for _, name := range []string{"a", "b", "c"} {
		c.answers[name] = report{Node: name, Peers: 3, IsBound: true}
	}
	c.claimer = c.answers["a"]
}

// addNewcomer adds the voter d, which has not yet caught up.
func addNewcomer(c *candidacy) {
	c.voters = append(c.voters, keeper{name: "d"})
	c.firstProcesses = map[string]string{"d": "first"}
	c.edit("d", func(r *report) { r.Process = "first" })
}

func (c *candidacy) edit(name string, change func(*report)) {
	r := c.answers[name]
	r.Node = name
	change(&r)
	c.answers[name] = r
	c.claimer = c.answers["a"]
}

func TestWhoMayClaim(t *testing.T) {
	wiped := func(r *report) { r.IsIntact = false }
	bound := func(r *report) { r.IsBound = true }
	importing := func(r *report) { r.WantsImport = true }
	const tooFew, notYet, lost = "too few are up", "another node leads", "has lost entries"
	for name, test := range map[string]struct {
		change    func(*candidacy)
		objection string
	}{
		"an intact majority": {func(*candidacy) {}, ""},
		"a node alone":       {func(c *candidacy) { delete(c.answers, "b") }, tooFew},
		"with a wiped node":  {func(c *candidacy) { c.edit("b", wiped) }, tooFew},
		"with a node that keeps no log": {func(c *candidacy) {
			delete(c.answers, "b")
			c.edit("d", func(r *report) { r.IsIntact = true })
		}, tooFew},
		"two of five": {func(c *candidacy) {
			c.voters = append(c.voters, keeper{name: "d"}, keeper{name: "e"})
		}, tooFew},
		"two of four and a newcomer": {addNewcomer, ""},
		"two of four and a newcomer that may have been wiped": {func(c *candidacy) {
			addNewcomer(c)
			c.edit("d", func(r *report) { r.Process = "second" })
		}, tooFew},
		"a wiped claimer": {func(c *candidacy) {
			c.edit("a", wiped)
			c.edit("c", func(r *report) { r.IsIntact = true })
		}, notYet},
		"with a keeper of an earlier version": {func(c *candidacy) {
			delete(c.answers, "b")
			c.earlier = []string{"b"}
		}, ""},
		"while a node vouches for the leader": {func(c *candidacy) { c.edit("b", bound) }, notYet},
		"with a node that has restarted within the leader's lease": {func(c *candidacy) {
			c.last.lease = 10 * time.Second
			c.edit("a", func(r *report) { r.Uptime = time.Hour })
			c.edit("b", func(r *report) { r.Uptime = 4 * time.Second })
		}, notYet},
		"after a resignation": {func(c *candidacy) {
			c.edit("b", bound)
			c.last.kind = resignation
		}, ""},
		"with a replica ahead of the log": {func(c *candidacy) {
			c.edit("b", func(r *report) { r.Position = 101 })
		}, lost},
		"when a node that has gone was ahead": {func(c *candidacy) { c.highWaterMarks[7] = highWaterMark{"c", 101} }, lost},
		"beside a stranger":                   {func(c *candidacy) { c.highWaterMarks[8] = highWaterMark{"x", 500} }, ""},
		"after a rival's claim": {func(c *candidacy) {
			c.edit("b", func(r *report) {
				r.Position = 101
				r.Leads.Term = "term"
			})
		}, notYet},
		"alone on an existing NATS": {func(c *candidacy) {
			delete(c.answers, "b")
			c.isEmbedded = false
		}, ""},

		"a founder": {makeNew, ""},
		"a founder without one node": {func(c *candidacy) {
			makeNew(c)
			delete(c.answers, "c")
		}, "needs all of its 3 nodes"},
		"a founder beside a survivor": {func(c *candidacy) {
			makeNew(c)
			c.edit("c", func(r *report) {
				r.Position = 1
				r.Cluster = 7
			})
		}, lost},
		"a founder beside an importer": {func(c *candidacy) {
			makeNew(c)
			c.edit("c", importing)
		}, notYet},
		"an importer": {func(c *candidacy) {
			makeNew(c)
			c.edit("a", importing)
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			c := soundCandidacy()
			test.change(&c)
			err := c.objection()
			if test.objection == "" && err != nil {
				t.Fatalf("it may not claim: %v", err)
			}
			if test.objection != "" && (err == nil || !strings.Contains(err.Error(), test.objection)) {
				t.Fatalf("the objection is %v, want %q", err, test.objection)
			}
			if errors.Is(err, errNotYet) != (test.objection == notYet) {
				t.Fatalf("%v is of the wrong kind", err)
			}
		})
	}
}
