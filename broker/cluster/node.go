package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/xbroker/xbroker/persistence"
)

// Node is one member of a cluster.
type Node struct {
	config  Config
	log     *slog.Logger
	replica *persistence.Replica
	began   time.Time
	// These are set by Run. There is no server with an existing NATS.
	server  *embedded
	conn    *nats.Conn
	journal *journal

	// term is set while the node leads.
	term atomic.Pointer[Term]
	// latestView is the log as it was last seen.
	latestView atomic.Pointer[streamView]
	roster     *roster
	obstacle   obstacle
	progress   progress
	// isUnverified is set until the replica has been compared with the log: see [follower.verify].
	isUnverified atomic.Bool
	joined       chan struct{}
	// news hastens the node's next report, and arrivals the steward's next round.
	news, arrivals, reloads bell

	ownMu sync.Mutex
	own   report
	// boundUntil is when no lease can rest on this node any more.
	boundUntil time.Time

	mu sync.Mutex
	// way is the latest, and changed is closed when there is a new one.
	way     *Way
	changed chan struct{}
	// lostAt is when the latest way has ended, or the node has started.
	lostAt time.Time
}

// Open opens a node's files.
func Open(config Config, log *slog.Logger) (*Node, error) {
	n := &Node{
		config: config, log: log, began: time.Now(), roster: newRoster(config.Lease),
		joined: make(chan struct{}), news: newBell(), arrivals: newBell(), reloads: newBell(),
		changed: make(chan struct{}), lostAt: time.Now(),
	}
	if err := n.openFiles(); err != nil {
		return nil, fmt.Errorf("cluster.dir: %w", err)
	}
	return n, nil
}

func (n *Node) openFiles() error {
	c := n.config
	if err := c.keepName(); err != nil {
		return err
	}
	replica, err := persistence.OpenReplica(filepath.Join(c.Dir, "replica.db"))
	if err != nil {
		return err
	}
	mark, markErr := replica.Mark()
	isJoining, joiningErr := c.markIfJoining()
	if err := errors.Join(markErr, joiningErr); err != nil {
		return errors.Join(err, replica.Close())
	}
	n.log.Info("the node has opened its replica", "position", mark.Position, "cluster", mark.Cluster)
	n.replica = replica
	n.isUnverified.Store(mark.Fingerprint != 0)
	n.own = report{
		Node: c.Node, Run: rand.Text(), Peers: len(c.Peers), Cluster: mark.Cluster, Position: mark.Position,
		IsIntact: !isJoining, WantsImport: c.Import != "" && !mark.Imported,
	}
	n.bind(outlast(c.Lease)) // as its last process may have promised
	return nil
}

// Close follows [Node.Run].
func (n *Node) Close() error {
	if n.conn != nil {
		n.conn.Close()
	}
	if n.server != nil {
		n.server.stepDown(n.config)
		n.server.stop()
	}
	return n.replica.Close()
}

// Run connects to NATS, and then follows and leads in turn, until ctx ends or the node is of no more use.
// It calls lead for each term, which must close the store and return when the term ends.
func (n *Node) Run(ctx context.Context, lead func(*Term) error) error {
	err := n.run(ctx, lead)
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

func (n *Node) run(ctx context.Context, lead func(*Term) error) error {
	if err := n.connect(ctx); err != nil {
		return err
	}
	if n.server != nil {
		n.note(func(r *report) { r.ServerID = n.server.Node() })
	}
	stopReports, err := n.exchangeReports()
	if err != nil {
		return err
	}
	defer stopReports()
	defer context.AfterFunc(ctx, func() {
		n.announce(func(r *report) { r.IsLeaving = true })
	})()
	n.journal, err = n.openJournal(ctx)
	if err != nil {
		return err
	}
	stopWatching := inBackground(ctx, n.watchProgress)
	defer stopWatching()

	for notBefore := time.Now(); ctx.Err() == nil; {
		t, err := n.follow(ctx, notBefore)
		if err != nil {
			return err
		}
		if err := t.run(ctx, lead); err != nil {
			return err
		}
		if t.isUnfit.Load() {
			notBefore = time.Now().Add(unfitLeases * n.config.Lease)
		}
	}
	return nil
}

// unfitLeases is how long a node whose own disk has failed leaves the lead to others.
const unfitLeases = 3

// viewLog asks JetStream about the log, and keeps the answer for [Node.logView].
func (n *Node) viewLog(ctx context.Context) (streamView, error) {
	view, err := n.journal.view(ctx, n.config.logStream())
	if err == nil {
		n.latestView.Store(&view)
	}
	return view, err
}

// logView returns the log as it was last seen. A node that leads has seen it.
func (n *Node) logView() streamView { return *n.latestView.Load() }
