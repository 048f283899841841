package cluster

import (
	"testing"
	"testing/synctest"
	"time"
)

const testLease = 3 * time.Second

// newTestTerm returns the term of the node a, in a cluster whose keepers are a to e.
func newTestTerm(t *testing.T) *Term {
	n := &Node{config: Config{Node: "a", Lease: testLease}, roster: newRoster(testLease)}
	n.own = report{Cluster: 7, Position: 100}
	n.latestView.Store(&streamView{keepers: []keeper{{name: "a"}, {name: "b"}, {name: "c"}, {name: "d"}, {name: "e"}}})
	return &Term{node: n, id: "term", began: time.Now(), lease: newLease(t.Context(), testLease)}
}

// lastsWith returns how long a term lasts without an append, while some nodes echo a stamp each second.
func lastsWith(term *Term, stampOf func() stamp, vouchers ...string) time.Duration {
	for pause(term.lease, time.Second) {
		for _, name := range vouchers {
			r := report{Node: name, Cluster: 7, Position: 100, Follows: stampOf()}
			term.node.roster.put(r, 100)
			term.hear(r)
		}
	}
	return time.Since(term.began)
}

func TestOnlyAMajorityCarriesALeaseThroughAnElection(t *testing.T) {
	for _, test := range []struct {
		vouchers []string
		want     time.Duration
	}{
		{nil, testLease},
		{[]string{"b"}, testLease},
		{[]string{"b", "stranger"}, testLease},
		{[]string{"b", "c"}, longestElection - time.Second + testLease},
	} {
		synctest.Test(t, func(t *testing.T) {
			term := newTestTerm(t)
			if got := lastsWith(term, term.stamp, test.vouchers...); got != test.want {
				t.Errorf("with %v the lease lasts %v, want %v", test.vouchers, got, test.want)
			}
		})
	}
}

// A leader that hears the others, but that they no longer hear, must stop too.
func TestALeaseCountsFromWhenTheLeaderWasHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		term := newTestTerm(t)
		last := stamp{Term: term.id, Age: time.Second}
		if got := lastsWith(term, func() stamp { return last }, "b", "c"); got != time.Second+testLease {
			t.Errorf("the lease lasts %v", got)
		}
	})
}

func TestALeaderStopsWhenANodeHasSeenMoreOfTheLog(t *testing.T) {
	term := newTestTerm(t)
	term.hear(report{Node: "b", Cluster: 7, Position: 101})
	term.hear(report{Node: "stranger", Cluster: 8, Position: 500})
	if term.lease.Err() != nil {
		t.Fatal("the term has ended too soon")
	}
	term.hear(report{Node: "b", Cluster: 7, Position: 102})
	if term.lease.Err() == nil {
		t.Fatal("the term goes on")
	}
}

func TestAFollowerHonoursTheLongerLeaseOfItsLeader(t *testing.T) {
	const longer = 10 * time.Second
	synctest.Test(t, func(t *testing.T) {
		leader := newTestTerm(t)
		leader.node.config.Lease = longer
		m := entry{lease: leader.Lease()}.message("log.beat")
		f := &follower{Node: &Node{config: Config{Lease: testLease}}}
		f.advance(entryFrom(m.Subject, m.Header, 1, nil))
		f.vouchFor(leader.stamp())
		pause(t.Context(), longer)
		if f.isLeadFree() || !f.noted().IsBound {
			t.Error("it gives the leader up within its lease")
		}
		pause(t.Context(), testLease)
		if !f.isLeadFree() || f.noted().IsBound {
			t.Error("it waits for too long")
		}
	})
}

func TestATermKeepsALongerLeaseOfItsPredecessorForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		term := newTestTerm(t)
		term.formerLease = 10 * time.Second
		pause(t.Context(), 2*term.formerLease)
		if got := term.Lease(); got != term.formerLease {
			t.Errorf("at first the lease is %v", got)
		}
		pause(t.Context(), time.Second)
		if got := term.Lease(); got != testLease {
			t.Errorf("later the lease is %v", got)
		}
	})
}
