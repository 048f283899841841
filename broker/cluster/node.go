package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/nats-io/nats.go"

	"github.com/xbroker/xbroker/persistence"
)

// Node is one member of a cluster.
type Node struct {
	config   Config
	log      *slog.Logger
	conn     *nats.Conn
	stopNATS func()
	replica  *persistence.Replica
	journal  *journal
	joined   chan struct{}

	mu sync.Mutex
	// way is the latest, and changed is closed when there is a new one.
	way     *Way
	changed chan struct{}
	// lostAt is when the latest way has ended, or the node has started.
	lostAt time.Time
}

// Open opens a node's files, and connects to NATS.
func Open(config Config, log *slog.Logger) (_ *Node, err error) {
	n := &Node{config: config, log: log, changed: make(chan struct{}), lostAt: time.Now()}
	n.joined = n.changed
	if err := config.keepName(); err != nil {
		return nil, fmt.Errorf("cluster.dir: %w", err)
	}
	if n.replica, err = persistence.OpenReplica(filepath.Join(config.Dir, "replica.db")); err != nil {
		return nil, fmt.Errorf("cluster.dir: %w", err)
	}
	if n.conn, n.stopNATS, err = connect(config, log); err != nil {
		return nil, errors.Join(err, n.replica.Close())
	}
	return n, nil
}

// Close follows [Node.Run].
func (n *Node) Close() error {
	n.stopNATS()
	return n.replica.Close()
}

// Run follows and leads in turn, until ctx ends or the node is of no more use.
// It calls lead for each term, which must close the store and return when the term ends.
func (n *Node) Run(ctx context.Context, lead func(*Term) error) (err error) {
	if n.journal, err = openJournal(ctx, n.conn, n.config, n.log); err == nil {
		n.warnOfMissingKeepers()
	}
	for notBefore := time.Now(); err == nil && ctx.Err() == nil; {
		var t *Term
		if t, err = n.follow(ctx, notBefore); err == nil {
			if err = t.run(ctx, lead); t.isUnfit.Load() {
				notBefore = time.Now().Add(unfitLeases * n.config.Lease)
			}
		}
	}
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

// warnOfMissingKeepers is for an operator who has replaced a lost node by one with a new name.
func (n *Node) warnOfMissingKeepers() {
	keepers := n.journal.stream.CachedInfo().Cluster
	isOwn := func(peer *jetstream.PeerInfo) bool { return peer.Name == n.config.Node }
	if n.config.URL != "" || keepers == nil || keepers.Leader == n.config.Node || slices.ContainsFunc(keepers.Replicas, isOwn) {
		return
	}
	for _, peer := range keepers.Replicas {
		if peer.Offline || !peer.Current {
			n.log.Warn("this node keeps no copy of the log, and one that does is away; to replace that one, take its cluster.node.id", "away", peer.Name)
		}
	}
}

// unfitLeases is how long a node whose own disk has failed leaves the lead to others.
const unfitLeases = 3

// Joined returns a channel that is closed once the node has had a leader.
func (n *Node) Joined() <-chan struct{} { return n.joined }

// Ready returns why the node is not ready, or nil.
func (n *Node) Ready() error {
	_, err := n.Way(context.Background(), false)
	return err
}
