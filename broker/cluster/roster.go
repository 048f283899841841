package cluster

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// heard is a report as it was received.
type heard struct {
	report
	at time.Time
	// lag is how far its position was behind that of the receiver then.
	lag int64
}

// reach is the furthest position that any node has reported of one cluster's log.
type reach struct {
	node     string
	position int64
}

// roster is what a node has heard of the others since it has started.
type roster struct {
	// lease is the silence after which a node is no longer live.
	lease time.Duration

	mu     sync.Mutex
	latest map[string]heard
	// reaches has those of each cluster id. It outlasts the wiping of the node that has told of one.
	reaches map[int64]reach
}

func newRoster(lease time.Duration) *roster {
	return &roster{lease: lease, latest: make(map[string]heard), reaches: make(map[int64]reach)}
}

// put returns the node's former report, if any.
func (ro *roster) put(r report, ownPosition int64) report {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	former := ro.latest[r.Node]
	ro.latest[r.Node] = heard{report: r, at: time.Now(), lag: max(ownPosition-r.Position, 0)}
	extendReach(ro.reaches, r)
	return former.report
}

func extendReach(reaches map[int64]reach, r report) {
	if r.Position > reaches[r.Cluster].position {
		reaches[r.Cluster] = reach{node: r.Node, position: r.Position}
	}
}

func (ro *roster) knownReaches() map[int64]reach {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	return maps.Clone(ro.reaches)
}

// last returns a node's latest report, however old.
func (ro *roster) last(name string) (heard, bool) {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	h, isKnown := ro.latest[name]
	return h, isKnown
}

func (ro *roster) isLive(name string) bool {
	h, isKnown := ro.last(name)
	return isKnown && ro.isFresh(h)
}

func (ro *roster) isFresh(h heard) bool { return !h.IsGone && time.Since(h.at) < ro.lease }

// live returns the reports of the nodes that are up, by name.
func (ro *roster) live() []heard {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	var live []heard
	for _, h := range ro.latest {
		if ro.isFresh(h) {
			live = append(live, h)
		}
	}
	slices.SortFunc(live, func(a, b heard) int { return strings.Compare(a.Node, b.Node) })
	return live
}

// leader returns the latest report of a node that leads.
func (ro *roster) leader() (leader heard, isKnown bool) {
	for _, h := range ro.live() {
		if h.leads() && h.at.After(leader.at) {
			leader = h
		}
	}
	return leader, leader.leads()
}
