package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// steward is the leader's care for the cluster's members. It records who comes and goes,
// removes those that have been replaced, and has the others keep copies of the streams.
type steward struct {
	*Node
	term     *Term
	warnings *rate.Limiter
	// differing has what was last said to differ on each node.
	differing map[string]difference
	// fetchAt is the earliest time for another try to fetch the leadership of the log.
	fetchAt time.Time
	// removals takes the operator's requests to the steward's goroutine.
	removals chan removal

	// mu guards members, which only the steward's goroutine changes.
	mu      sync.Mutex
	members map[string]member
}

func newSteward(t *Term) (*steward, error) {
	s := &steward{
		Node: t.node, term: t, warnings: laterReports(), differing: make(map[string]difference),
		removals: make(chan removal), members: make(map[string]member),
	}
	stored, err := t.Store.Members()
	if err != nil {
		return nil, err
	}
	for name, facts := range stored {
		var m member
		if err := json.Unmarshal([]byte(facts), &m); err != nil {
			return nil, fmt.Errorf("the member %s: %w", name, err)
		}
		s.members[name] = m
	}
	return s, nil
}

func (s *steward) run(ctx context.Context) {
	for {
		s.takeAttendance()
		s.compareSettings()
		wait := s.config.pulse()
		isSettled, err := s.arrange(ctx)
		if isSettled {
			s.sayWhoIsSettled()
		} else {
			wait = min(wait, 2*pollInterval)
		}
		if err != nil && ctx.Err() == nil && s.warnings.Allow() {
			s.log.Warn("the copies of the log cannot be fitted to the members", "cause", err)
		}
		select {
		case <-ctx.Done():
			return
		case r := <-s.removals:
			r.outcome <- s.remove(ctx, r.name)
		case <-s.arrivals:
		case <-time.After(wait):
		}
	}
}

// takeAttendance records the members that have come, gone or returned.
func (s *steward) takeAttendance() {
	present := []report{s.noted()}
	for _, h := range s.roster.live() {
		present = append(present, h.report)
	}
	servers := s.servers()
	for _, r := range present {
		_, isInGroup := servers[r.ServerID]
		if isInGroup || !s.config.isEmbedded() {
			s.recordPresent(r)
		}
	}
	for name, m := range s.members {
		if name != s.config.Node && !m.isDown() && !s.roster.isLive(name) {
			s.recordLost(name, m)
		}
	}
}

// servers is [embedded.group], or nothing with an existing NATS.
func (n *Node) servers() map[string]string {
	if !n.config.isEmbedded() {
		return nil
	}
	return n.server.group()
}

func (s *steward) recordPresent(r report) {
	former, isMember := s.members[r.Node]
	m := member{ServerID: r.ServerID, Peers: r.Peers, JoinedAt: former.JoinedAt, FirstRun: former.FirstRun}
	if !isMember {
		m.JoinedAt = time.Now()
		m.FirstRun = firstRunOf(r, s.logView())
		s.log.Info("a node has become a member", "node", r.Node)
	}
	if m != former {
		s.record(r.Node, m)
	}
}

// firstRunOf returns [member.FirstRun]. A keeper without a record is a founder or has been upgraded, and may be wiped.
func firstRunOf(r report, log streamView) string {
	if _, isKeeper := log.keeper(r.Node); isKeeper {
		return ""
	}
	return r.Run
}

func (s *steward) recordLost(name string, m member) {
	h, wasHeard := s.roster.last(name)
	if !wasHeard && time.Since(s.began) < s.config.Lease {
		return // this node has only just begun to listen
	}
	m.LostAt = later(h.at, s.began)
	m.Position = h.Position
	s.record(name, m)
}

func (s *steward) record(name string, m member) {
	facts, _ := json.Marshal(m) // it has only plain values
	s.term.Store.PutMember(name, string(facts))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members[name] = m
}

// arrange makes one step towards the right keepers, and reports whether none is left to make.
// The streams of an existing NATS are left to its operator.
func (s *steward) arrange(ctx context.Context) (isSettled bool, err error) {
	if !s.config.isEmbedded() {
		return true, nil
	}
	log, err := s.viewLog(ctx)
	if err != nil {
		return false, nil // an election, which the lease tells of if it lasts
	}
	if err := s.keepLogAtHome(ctx, log); err != nil && s.warnings.Allow() {
		s.log.Warn("the leader's server cannot take over the log", "cause", err)
	}
	for name, m := range s.members {
		if isSurplus(m, s.members, time.Now(), s.config.Lease) {
			return false, s.remove(ctx, name)
		}
	}
	if s.mayAwaitRemoval() {
		return false, nil
	}
	snapshots, err := s.journal.view(ctx, s.config.snapshotStream())
	if err != nil {
		return false, nil
	}
	for _, view := range []streamView{snapshots, log} { // a keeper of the log may be settled before the next is added
		fits, err := s.fitReplicas(ctx, view)
		if !fits {
			return false, err
		}
	}
	return true, nil
}

// mayAwaitRemoval reports whether a member has just fallen silent. It does not count as down yet, and a
// newcomer may be its replacement.
func (s *steward) mayAwaitRemoval() bool {
	for name, m := range s.members {
		h, _ := s.roster.last(name)
		if name != s.config.Node && !m.isDown() && time.Since(h.at) > 2*s.config.pulse() {
			return true
		}
	}
	return false
}

func (s *steward) keepLogAtHome(ctx context.Context, log streamView) error {
	own, _ := log.keeper(s.config.Node)
	isAway := log.leader != s.config.Node
	canLead := own.isCurrent && !own.isPending
	if !isAway || !canLead || time.Now().Before(s.fetchAt) {
		return nil
	}
	s.fetchAt = time.Now().Add(s.config.Lease)
	return s.term.fetchLog(ctx)
}

// fitReplicas reports whether a stream has a keeper on each server that it can use. If not, it asks for that.
func (s *steward) fitReplicas(ctx context.Context, view streamView) (fits bool, err error) {
	// A keeper that is down stays one. Only a server that is up can become one.
	usable := len(view.keepers)
	for name, m := range s.members {
		if _, isKeeper := view.keeper(name); !isKeeper && !m.isDown() {
			usable++
		}
	}
	wanted := s.config.replicasFor(usable)
	if wanted > view.config.Replicas {
		wanted = max(min(wanted, usable), view.config.Replicas)
	}
	if wanted == view.config.Replicas {
		return len(view.keepers) >= min(wanted, usable), nil
	}
	growsLog := view.config.Name == s.config.logStream() && wanted > view.config.Replicas
	if growsLog && s.awaitsKeeper(view) {
		s.settleKeepers(view)
		return false, nil
	}
	if growsLog {
		wanted = view.config.Replicas + 1
		// The next leader must know that the new keeper is a newcomer.
		if err := s.term.Store.Commit().Wait(); err != nil {
			return false, err
		}
	}
	if err := s.journal.setReplicas(ctx, view, wanted); err != nil {
		return false, err
	}
	s.log.Info("the number of a stream's copies changes",
		"stream", view.config.Name, "from", view.config.Replicas, "to", wanted)
	return false, nil
}

// awaitsKeeper reports whether a keeper that is up is still being added, or is not yet intact.
func (s *steward) awaitsKeeper(log streamView) bool {
	return slices.ContainsFunc(s.roster.live(), func(h heard) bool {
		k, isKeeper := log.keeper(h.Node)
		return isKeeper && (k.isPending || !h.IsIntact)
	})
}

// settleKeepers lets the keepers become intact while other newcomers wait for their turn.
func (s *steward) settleKeepers(log streamView) {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(s.members)) {
		_, isKeeper := log.keeper(name)
		h, _ := s.roster.last(name)
		if isKeeper || h.IsIntact || name == s.config.Node {
			names = append(names, name)
		}
	}
	s.saySettled(names)
}

func (s *steward) sayWhoIsSettled() {
	s.saySettled(slices.Sorted(maps.Keys(s.members)))
}

func (s *steward) saySettled(names []string) {
	if !slices.Equal(names, s.noted().Settled) {
		s.announce(func(r *report) { r.Settled = names })
	}
}
