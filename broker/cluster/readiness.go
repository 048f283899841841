package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Ready returns why the node is not ready, or nil. A ready node has a leader and all that the
// cluster has acknowledged, but for the last moments. So another node can be stopped or wiped.
func (n *Node) Ready() error {
	if n.noted().IsLeaving {
		return qos.ErrServerDeny.Errorf("the node is stopping")
	}
	if _, err := n.Way(context.Background(), false); err != nil {
		if cause := n.obstacle.get(); cause != nil {
			return qos.ErrServerDeny.Errorf("the node has no leader: %v", cause)
		}
		return err
	}
	if err := n.progress.verdict(n.config.Lease); err != nil {
		return qos.ErrServerDeny.Errorf("the node is catching up: %v", err)
	}
	return nil
}

// Joined returns a channel that is closed once the node has been ready.
func (n *Node) Joined() <-chan struct{} { return n.joined }

// progress is the latest finding of a node's [watcher].
type progress struct {
	mu sync.Mutex
	// shortfall is what the node lacks, or nil if it has caught up.
	shortfall error
	checkedAt time.Time
}

var errUnchecked = errors.New("it has not yet compared its copies with the cluster's")

// verdict distrusts an old finding, as after the process was halted.
func (p *progress) verdict(lease time.Duration) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.checkedAt) > 2*lease {
		return errUnchecked
	}
	return p.shortfall
}

func (p *progress) set(shortfall error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shortfall = shortfall
	p.checkedAt = time.Now()
}

// goal is how far the cluster's streams had come at one time.
type goal struct {
	at             time.Time
	log, snapshots streamView
	// position is the end of the log, or what any node has seen if that is more.
	position int64
}

// watcher finds out whether a node has caught up. It sets goals, one after the
// other, and the node has caught up as long as it reaches each within a lease.
type watcher struct {
	*Node
	goal *goal
	// ledAt is when the node last knew of a leader.
	ledAt time.Time
	// electionAt is when an election has first kept it from setting a goal, or zero.
	electionAt time.Time
}

func (n *Node) watchProgress(ctx context.Context) {
	w := &watcher{Node: n}
	sayJoined := sync.OnceFunc(func() { close(n.joined) })
	for wasReady := false; ctx.Err() == nil; {
		n.progress.set(w.check(ctx))
		isReady := n.Ready() == nil
		if isReady != wasReady {
			n.news.ring()
		}
		wasReady = isReady
		if !isReady {
			pause(ctx, pollInterval)
			continue
		}
		sayJoined()
		pause(ctx, n.config.pulse())
	}
}

// check returns what the node lacks. Without news, as in an election, the former finding stands.
func (w *watcher) check(ctx context.Context) error {
	lease := w.config.Lease
	former := w.progress.verdict(lease)
	if !w.hasLeader() {
		w.goal = nil
		if time.Since(w.ledAt) > lease {
			return errUnchecked
		}
		return former
	}
	if w.goal == nil || time.Since(w.goal.at) > 2*lease {
		next, err := w.nextGoal(ctx)
		w.goal = next
		if err != nil {
			return w.withoutGoal(err, former)
		}
		w.electionAt = time.Time{}
	}
	shortfall := w.shortfall(w.goal)
	isOverdue := time.Since(w.goal.at) > lease
	if shortfall == nil || isOverdue {
		w.goal = nil
	}
	switch {
	case shortfall == nil && isOverdue:
		return former
	case shortfall == nil:
		return w.becomeIntact()
	case isOverdue || former != nil:
		return shortfall
	}
	return nil
}

// withoutGoal returns the finding if no goal can be set. A node that had caught up outlasts one election.
func (w *watcher) withoutGoal(cause, former error) error {
	if former != nil || !errors.Is(cause, errElection) {
		return cause
	}
	if w.electionAt.IsZero() {
		w.electionAt = time.Now()
	}
	if time.Since(w.electionAt) > longestElection {
		return cause
	}
	return nil
}

// hasLeader reports whether any node leads. Only then is the log known to be whole.
func (w *watcher) hasLeader() bool {
	if _, hasReport := w.leaderReport(); !hasReport && !w.hasEarlierLeader() {
		return false
	}
	w.ledAt = time.Now()
	return true
}

// hasEarlierLeader reports whether the node follows one of the first released version, which sends no reports.
func (n *Node) hasEarlierLeader() bool {
	way, err := n.Way(context.Background(), false)
	return err == nil && way.Lease == 0
}

func (n *Node) leaderReport() (report, bool) {
	if n.term.Load() != nil {
		return n.noted(), true
	}
	leader, isKnown := n.roster.leader()
	return leader.report, isKnown
}

// isSettled reports whether the leader has made a joining node a keeper, or has no use for another.
func (w *watcher) isSettled() bool {
	leader, isKnown := w.leaderReport()
	if isKnown {
		return slices.Contains(leader.Settled, w.config.Node)
	}
	return w.hasEarlierLeader() // which moves no copies
}

var errUnsettled = errors.New("it is no member with a copy of the log yet; a removed name is barred for 5 minutes")

func (w *watcher) nextGoal(ctx context.Context) (*goal, error) {
	own := w.noted()
	if !own.IsIntact && !w.isSettled() {
		return nil, errUnsettled
	}
	g := &goal{at: time.Now()}
	var err error
	g.log, err = w.viewLog(ctx)
	if err != nil {
		return nil, err
	}
	g.position = max(g.log.end(), w.roster.knownReaches()[own.Cluster].position, 1)
	if w.config.isEmbedded() {
		g.snapshots, err = w.journal.view(ctx, w.config.snapshotStream())
	}
	if err != nil {
		return nil, err
	}
	for _, view := range []streamView{g.log, g.snapshots} {
		if k, _ := view.keeper(own.Node); k.isPending {
			return nil, fmt.Errorf("JetStream is still adding its copy of the stream %s", view.config.Name)
		}
	}
	return g, nil
}

func (w *watcher) shortfall(g *goal) error {
	if w.isUnverified.Load() {
		return errUnverified
	}
	own := w.noted()
	if own.Position < g.position {
		return fmt.Errorf("its replica has %d of the log's %d entries", own.Position, g.position)
	}
	leader, isKnown := w.leaderReport()
	if isKnown && leader.Cluster != own.Cluster {
		return errors.New("its replica is of another cluster than its leader's")
	}
	isRemoved := len(leader.Settled) > 0 && !slices.Contains(leader.Settled, own.Node)
	if isRemoved {
		return errUnsettled
	}
	if !w.config.isEmbedded() {
		return nil
	}
	if err := w.checkCopy(g.log, g.position); err != nil {
		return err
	}
	return w.checkCopy(g.snapshots, g.snapshots.end())
}

// checkCopy succeeds if the embedded server has a stream up to some end, or need not have it.
func (w *watcher) checkCopy(view streamView, end int64) error {
	stream := view.config.Name
	if _, isKeeper := view.keeper(w.config.Node); !isKeeper {
		return nil
	}
	has := w.server.copyOf(stream).end
	if has < end {
		return fmt.Errorf("its copy of the stream %s has %d of %d messages", stream, has, end)
	}
	return nil
}

func (w *watcher) becomeIntact() error {
	if w.noted().IsIntact {
		return nil
	}
	if err := w.config.endJoining(); err != nil {
		return err
	}
	w.announce(func(r *report) { r.IsIntact = true })
	return nil
}
