package cluster

import (
	"slices"
	"testing"
	"time"
)

func TestANewcomerWaitsUntilTheLastKeeperIsIntact(t *testing.T) {
	n := &Node{config: Config{Node: "a"}, peers: newPeers(time.Hour)}
	s := &membership{Node: n, members: map[string]member{"a": {}, "b": {}, "c": {}, "d": {}, "e": {}}}
	for name, isIntact := range map[string]bool{"b": true, "c": true, "d": false, "e": false} {
		n.peers.put(report{Node: name, IsIntact: isIntact}, 0)
	}
	log := streamView{keepers: []keeper{{name: "a"}, {name: "b"}, {name: "c"}, {name: "d"}}}
	log.config.Name = n.config.logStream()
	log.config.Replicas = 4
	if must(s.fitReplicas(t.Context(), log)) {
		t.Error("four copies fit five nodes")
	}
	if settled := n.ownReport().Settled; !slices.Equal(settled, []string{"a", "b", "c", "d"}) {
		t.Errorf("%v are settled", settled)
	}
	n.peers.put(report{Node: "d", IsIntact: true}, 0)
	if s.awaitsKeeper(log) {
		t.Error("the next is not added")
	}
}

func TestAKeeperWithoutARecordIsNoNewcomer(t *testing.T) {
	log := streamView{keepers: []keeper{{name: "a"}}}
	keepers := firstProcessOf(report{Node: "a", Process: "process"}, log)
	newcomers := firstProcessOf(report{Node: "d", Process: "process"}, log)
	if keepers != "" || newcomers != "process" {
		t.Errorf("the first processes are %q and %q", keepers, newcomers)
	}
}
