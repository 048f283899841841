package cluster

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// peerReport is a report as it was received.
type peerReport struct {
	report
	at time.Time
	// lag is how far its position was behind that of the receiver then.
	lag int64
}

// highWaterMark is the furthest position that any node has reported of one cluster's log.
type highWaterMark struct {
	node     string
	position int64
}

// peers holds the reports that a node has heard from the others since it has started.
type peers struct {
	// lease is the silence after which a node is no longer live.
	lease time.Duration

	mu     sync.Mutex
	latest map[string]peerReport
	// highWaterMarks has those of each cluster id. It outlasts the wiping of the node that has told of one.
	highWaterMarks map[int64]highWaterMark
}

func newPeers(lease time.Duration) *peers {
	return &peers{lease: lease, latest: make(map[string]peerReport), highWaterMarks: make(map[int64]highWaterMark)}
}

// put records a report, and returns the former one of its node, if any.
func (p *peers) put(r report, ownPosition int64) report {
	p.mu.Lock()
	defer p.mu.Unlock()
	former := p.latest[r.Node]
	p.latest[r.Node] = peerReport{report: r, at: time.Now(), lag: max(ownPosition-r.Position, 0)}
	raiseMark(p.highWaterMarks, r)
	return former.report
}

// raiseMark records the position of a report, if no node has seen more of that log.
func raiseMark(marks map[int64]highWaterMark, r report) {
	if r.Position > marks[r.Cluster].position {
		marks[r.Cluster] = highWaterMark{node: r.Node, position: r.Position}
	}
}

func (p *peers) knownMarks() map[int64]highWaterMark {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.highWaterMarks)
}

// last returns a node's latest report, however old.
func (p *peers) last(name string) (peerReport, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	h, isKnown := p.latest[name]
	return h, isKnown
}

func (p *peers) isLive(name string) bool {
	h, isKnown := p.last(name)
	return isKnown && p.isFresh(h)
}

func (p *peers) isFresh(h peerReport) bool { return !h.IsGone && time.Since(h.at) < p.lease }

// live returns the reports of the nodes that are up, by name.
func (p *peers) live() []peerReport {
	p.mu.Lock()
	defer p.mu.Unlock()
	var live []peerReport
	for _, h := range p.latest {
		if p.isFresh(h) {
			live = append(live, h)
		}
	}
	slices.SortFunc(live, func(a, b peerReport) int { return strings.Compare(a.Node, b.Node) })
	return live
}

// leader returns the latest report of a node that leads.
func (p *peers) leader() (leader peerReport, isKnown bool) {
	for _, h := range p.live() {
		if h.leads() && h.at.After(leader.at) {
			leader = h
		}
	}
	return leader, leader.leads()
}
