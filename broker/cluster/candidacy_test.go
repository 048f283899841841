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

// makeNew turns a ballot into that of three empty nodes.
func makeNew(b *candidacy) {
	b.last = entry{}
	b.highWaterMarks = nil
	for _, name := range []string{"a", "b", "c"} {
		b.answers[name] = report{Node: name, Peers: 3, IsBound: true}
	}
	b.claimer = b.answers["a"]
}

// addNewcomer adds the voter d, which has not yet caught up.
func addNewcomer(b *candidacy) {
	b.voters = append(b.voters, keeper{name: "d"})
	b.firstProcesses = map[string]string{"d": "first"}
	b.edit("d", func(r *report) { r.Process = "first" })
}

func (b *candidacy) edit(name string, change func(*report)) {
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
		change    func(*candidacy)
		objection string
	}{
		"an intact majority": {func(*candidacy) {}, ""},
		"a node alone":       {func(b *candidacy) { delete(b.answers, "b") }, tooFew},
		"with a wiped node":  {func(b *candidacy) { b.edit("b", wiped) }, tooFew},
		"with a node that keeps no log": {func(b *candidacy) {
			delete(b.answers, "b")
			b.edit("d", func(r *report) { r.IsIntact = true })
		}, tooFew},
		"two of five":                {func(b *candidacy) { b.voters = append(b.voters, keeper{name: "d"}, keeper{name: "e"}) }, tooFew},
		"two of four and a newcomer": {addNewcomer, ""},
		"two of four and a newcomer that may have been wiped": {func(b *candidacy) {
			addNewcomer(b)
			b.edit("d", func(r *report) { r.Process = "second" })
		}, tooFew},
		"a wiped claimer": {func(b *candidacy) {
			b.edit("a", wiped)
			b.edit("c", func(r *report) { r.IsIntact = true })
		}, notYet},
		"with a keeper of an earlier version": {func(b *candidacy) {
			delete(b.answers, "b")
			b.earlier = []string{"b"}
		}, ""},
		"while a node vouches for the leader": {func(b *candidacy) { b.edit("b", bound) }, notYet},
		"with a node that has restarted within the leader's lease": {func(b *candidacy) {
			b.last.lease = 10 * time.Second
			b.edit("a", func(r *report) { r.Uptime = time.Hour })
			b.edit("b", func(r *report) { r.Uptime = 4 * time.Second })
		}, notYet},
		"after a resignation": {func(b *candidacy) {
			b.edit("b", bound)
			b.last.kind = resignation
		}, ""},
		"with a replica ahead of the log":     {func(b *candidacy) { b.edit("b", func(r *report) { r.Position = 101 }) }, lost},
		"when a node that has gone was ahead": {func(b *candidacy) { b.highWaterMarks[7] = highWaterMark{"c", 101} }, lost},
		"beside a stranger":                   {func(b *candidacy) { b.highWaterMarks[8] = highWaterMark{"x", 500} }, ""},
		"after a rival's claim": {func(b *candidacy) {
			b.edit("b", func(r *report) {
				r.Position = 101
				r.Leads.Term = "term"
			})
		}, notYet},
		"alone on an existing NATS": {func(b *candidacy) {
			delete(b.answers, "b")
			b.isEmbedded = false
		}, ""},

		"a founder": {makeNew, ""},
		"a founder without one node": {func(b *candidacy) {
			makeNew(b)
			delete(b.answers, "c")
		}, "needs all of its 3 nodes"},
		"a founder beside a survivor": {func(b *candidacy) {
			makeNew(b)
			b.edit("c", func(r *report) { r.Position = 1; r.Cluster = 7 })
		}, lost},
		"a founder beside an importer": {func(b *candidacy) {
			makeNew(b)
			b.edit("c", importing)
		}, notYet},
		"an importer": {func(b *candidacy) {
			makeNew(b)
			b.edit("a", importing)
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := soundCandidacy()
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
