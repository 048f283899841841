package cluster

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// soundBallot is that of the node a, whose leader c has died.
func soundBallot() ballot {
	a := report{Node: "a", Cluster: 7, Position: 100, IsIntact: true, Peers: 3}
	b := report{Node: "b", Cluster: 7, Position: 99, IsIntact: true, Peers: 3}
	return ballot{
		claimer: a, answers: map[string]report{"a": a, "b": b}, reaches: map[int64]reach{7: {"c", 100}},
		last:       entry{kind: heartbeat, position: 100, cluster: 7, node: "c"},
		isEmbedded: true, voters: []keeper{{name: "a"}, {name: "b"}, {name: "c"}},
	}
}

// makeNew turns a ballot into that of three empty nodes.
func makeNew(b *ballot) {
	b.last = entry{}
	b.reaches = nil
	for _, name := range []string{"a", "b", "c"} {
		b.answers[name] = report{Node: name, Peers: 3, IsBound: true}
	}
	b.claimer = b.answers["a"]
}

// addNewcomer adds the voter d, which has not yet caught up.
func addNewcomer(b *ballot) {
	b.voters = append(b.voters, keeper{name: "d"})
	b.firstRuns = map[string]string{"d": "first"}
	b.edit("d", func(r *report) { r.Run = "first" })
}

func (b *ballot) edit(name string, change func(*report)) {
	r := b.answers[name]
	r.Node = name
	change(&r)
	b.answers[name] = r
	b.claimer = b.answers["a"]
}

func TestWhoMayClaim(t *testing.T) {
	wiped := func(r *report) { r.IsIntact = false }
	bound := func(r *report) { r.IsBound = true }
	importing := func(r *report) { r.WantsImport = true }
	const tooFew, notYet, lost = "too few are up", "another node leads", "has lost entries"
	for name, test := range map[string]struct {
		change    func(*ballot)
		objection string
	}{
		"an intact majority": {func(*ballot) {}, ""},
		"a node alone":       {func(b *ballot) { delete(b.answers, "b") }, tooFew},
		"with a wiped node":  {func(b *ballot) { b.edit("b", wiped) }, tooFew},
		"with a node that keeps no log": {func(b *ballot) {
			delete(b.answers, "b")
			b.edit("d", func(r *report) { r.IsIntact = true })
		}, tooFew},
		"two of five":                {func(b *ballot) { b.voters = append(b.voters, keeper{name: "d"}, keeper{name: "e"}) }, tooFew},
		"two of four and a newcomer": {addNewcomer, ""},
		"two of four and a newcomer that may have been wiped": {func(b *ballot) {
			addNewcomer(b)
			b.edit("d", func(r *report) { r.Run = "second" })
		}, tooFew},
		"a wiped claimer": {func(b *ballot) {
			b.edit("a", wiped)
			b.edit("c", func(r *report) { r.IsIntact = true })
		}, notYet},
		"with a keeper of an earlier version": {func(b *ballot) {
			delete(b.answers, "b")
			b.earlier = []string{"b"}
		}, ""},
		"while a node vouches for the leader": {func(b *ballot) { b.edit("b", bound) }, notYet},
		"with a node that has restarted within the leader's lease": {func(b *ballot) {
			b.last.lease = 10 * time.Second
			b.edit("a", func(r *report) { r.Uptime = time.Hour })
			b.edit("b", func(r *report) { r.Uptime = 4 * time.Second })
		}, notYet},
		"after a resignation": {func(b *ballot) {
			b.edit("b", bound)
			b.last.kind = resignation
		}, ""},
		"with a replica ahead of the log":     {func(b *ballot) { b.edit("b", func(r *report) { r.Position = 101 }) }, lost},
		"when a node that has gone was ahead": {func(b *ballot) { b.reaches[7] = reach{"c", 101} }, lost},
		"beside a stranger":                   {func(b *ballot) { b.reaches[8] = reach{"x", 500} }, ""},
		"after a rival's claim": {func(b *ballot) {
			b.edit("b", func(r *report) {
				r.Position = 101
				r.Leads.Term = "term"
			})
		}, notYet},
		"alone on an existing NATS": {func(b *ballot) {
			delete(b.answers, "b")
			b.isEmbedded = false
		}, ""},

		"a founder": {makeNew, ""},
		"a founder without one node": {func(b *ballot) {
			makeNew(b)
			delete(b.answers, "c")
		}, "needs all of its 3 nodes"},
		"a founder beside a survivor": {func(b *ballot) {
			makeNew(b)
			b.edit("c", func(r *report) { r.Position = 1; r.Cluster = 7 })
		}, lost},
		"a founder beside an importer": {func(b *ballot) {
			makeNew(b)
			b.edit("c", importing)
		}, notYet},
		"an importer": {func(b *ballot) {
			makeNew(b)
			b.edit("a", importing)
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := soundBallot()
			test.change(&b)
			err := b.objection()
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
