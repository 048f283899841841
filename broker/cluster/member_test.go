package cluster

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
)

func TestWhichMemberIsSurplus(t *testing.T) {
	const lease = time.Second
	now := time.Now()
	founded := now.Add(-time.Hour)
	old := func(peers int) member { return member{Peers: peers, JoinedAt: founded} }
	fresh := func(peers int) member { return member{Peers: peers, JoinedAt: now} }
	down := func(peers int, since time.Duration) member {
		return member{Peers: peers, JoinedAt: founded, LostAt: now.Add(-since)}
	}
	for name, test := range map[string]struct {
		member    member
		others    []member
		isSurplus bool
	}{
		"one that is only down":           {down(3, time.Minute), []member{old(3), old(3)}, false},
		"one that is replaced":            {down(3, lease), []member{old(3), old(3), fresh(3)}, true},
		"one that is up":                  {old(3), []member{old(3), old(3), fresh(3)}, false},
		"one that restarts during growth": {down(3, lease), []member{old(3), old(3), fresh(4)}, false},
		"one of two, with one replacement": {
			down(5, lease), []member{down(5, lease), old(5), old(5), old(5), fresh(5)}, false},
		"one that the lists have dropped":      {down(4, time.Minute), []member{old(3), old(3), old(3)}, true},
		"the same, but it may be restarting":   {down(4, lease), []member{old(3), old(3), old(3)}, false},
		"one that a list still has":            {down(4, time.Minute), []member{old(3), old(3), old(4)}, false},
		"one of four that each list three":     {down(3, time.Minute), []member{old(3), old(3), old(3)}, false},
		"one whose peers list only each other": {down(2, time.Minute), []member{old(2), fresh(2)}, false},
	} {
		members := map[string]member{"it": test.member}
		for i, other := range test.others {
			members[string(rune('a'+i))] = other
		}
		if got := isSurplus(test.member, members, now, lease); got != test.isSurplus {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestSpareLosses(t *testing.T) {
	// A letter is a member: K keeps the log and is ready, k keeps it and is not. R and r are the same without a log.
	for members, want := range map[string]int{
		"KKK": 1, "KKk": 0, "Kkk": 0, "KKKK": 1, "KKKKK": 2, "KKKKk": 1, "KKKkk": 0,
		"KKKRR": 1, "KKKrr": 0, "KKKKKRR": 2, "KRR": 0,
	} {
		var listed []broker.NodeStatus
		var voters []keeper
		for _, letter := range members {
			m := broker.NodeStatus{Ready: letter == 'K' || letter == 'R', Keeper: letter == 'K' || letter == 'k'}
			listed = append(listed, m)
			if m.Keeper {
				voters = append(voters, keeper{})
			}
		}
		if got := spareLosses(listed, voters, true); got != want {
			t.Errorf("%s can lose %d, want %d", members, got, want)
		}
	}
}

func TestSpareLossesOnAnExistingNATS(t *testing.T) {
	up, down := keeper{isCurrent: true}, keeper{}
	nodes := []broker.NodeStatus{{Ready: true}, {Ready: true}, {Ready: true}}
	for _, test := range []struct {
		nodes   []broker.NodeStatus
		servers []keeper
		want    int
	}{
		{nodes, []keeper{up, up, up, up, up}, 2},
		{nodes[:1], []keeper{up, up, up}, 0},
		{nodes, []keeper{up, up, down}, 0},
	} {
		if got := spareLosses(test.nodes, test.servers, false); got != test.want {
			t.Errorf("%v on %v can lose %d, want %d", test.nodes, test.servers, got, test.want)
		}
	}
}
