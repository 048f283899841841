package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"math"
	mathrand "math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/persistence"
)

// Term is one node's time as the leader. Its context ends with it.
type Term struct {
	context.Context
	// Store writes to the log.
	Store *persistence.Store
	// Predecessor is the node that has served before, if any.
	Predecessor string

	node  *Node
	id    string
	began time.Time
	// The lease lasts until the last append, which comes after the end of the term's context.
	lease *lease
	// formerLease is that of the entry before the claim.
	formerLease time.Duration
	mark        persistence.Mark
	imports     bool
	// isUnfit is set if the node's own store has failed.
	isUnfit atomic.Bool
	steward *steward
	gateway gateway

	// mu is held during each append.
	mu sync.Mutex
	// last is the latest entry.
	last entry
}

// begin claims the lead after an entry. It returns nil if another has been quicker.
func (n *Node) begin(ctx context.Context, after entry, mark persistence.Mark, imports bool) (*Term, error) {
	t := &Term{
		Predecessor: after.node, node: n, id: rand.Text(), began: time.Now(), last: after, mark: mark, imports: imports,
		lease: newLease(context.WithoutCancel(ctx), n.config.Lease), formerLease: after.lease,
	}
	if t.last.cluster == 0 {
		t.last.cluster = mathrand.Int64N(math.MaxInt64) + 1
	}
	_, err := t.append(claim, nil)
	if errors.Is(err, errOutdated) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	n.obstacle.clear()
	return t, nil
}

func (t *Term) run(ctx context.Context, lead func(*Term) error) error {
	n := t.node
	n.term.Store(t)
	n.news.ring()
	stopBeating := inBackground(t.lease, t.beat)
	err := t.serve(ctx, lead)
	stopBeating()
	if cause := context.Cause(t.lease); cause != nil {
		n.log.Warn("the node has lost the lead", "cause", cause)
		err = nil
	}
	_, resignErr := t.append(resignation, nil) // else the others wait for the lease's end
	t.lease.forfeit(nil)
	n.bind(n.config.beat()) // in which its clients learn that their locks are lost
	n.term.Store(nil)
	n.announce(func(r *report) { r.Settled = nil })
	if ctx.Err() != nil && resignErr == nil {
		n.awaitSuccessor()
	}
	return err
}

func (t *Term) beat(ctx context.Context) {
	for pause(ctx, t.node.config.beat()) {
		_, _ = t.append(heartbeat, nil) // a failure ends the lease
	}
}

// serve runs the broker and the leader's chores, until the lease or ctx ends.
func (t *Term) serve(ctx context.Context, lead func(*Term) error) error {
	n := t.node
	var end context.CancelFunc
	t.Context, end = context.WithCancel(t.lease)
	defer end()
	stopEarly := context.AfterFunc(ctx, end)
	if err := t.prepare(); err != nil {
		stopEarly()
		return err
	}
	t.Store = n.replica.Lead(replication{t}, n.log)
	defer func() { _ = t.Store.Close() }() // it has told the term of any failure
	var err error
	t.steward, err = newSteward(t)
	if !stopEarly() || err != nil {
		return err
	}

	stopChores := inBackground(ctx, func(ctx context.Context) {
		t.doChores(ctx)
		end()
	})
	defer stopChores()
	defer end() // before the chores stop, which would else pass the log on
	if t.Predecessor == "" && !t.awaitIntactMajority() {
		return nil
	}
	n.log.Info("the node leads the cluster", "node", n.config.Node)
	return lead(t)
}

// doChores keeps the members and the log in order. At a planned stop, which is the end of ctx, it prepares for a successor.
func (t *Term) doChores(ctx context.Context) {
	stopSteward := inBackground(t, t.steward.run)
	stopCompacting := inBackground(t, t.compact)
	select {
	case <-ctx.Done():
	case <-t.Done():
	}
	stopSteward()
	stopCompacting()
	if t.Err() == nil {
		t.passLogOn()
	}
}

// awaitIntactMajority is for the founder of a cluster, whose nodes are all joining. If
// it served sooner, and all were restarted then, none would be allowed to claim.
func (t *Term) awaitIntactMajority() bool {
	n := t.node
	if !n.config.isEmbedded() {
		return true
	}
	return await(t, func() bool {
		voters := n.logView().voters()
		intact := 0
		for _, k := range voters {
			h, hasReported := n.roster.last(k.name)
			if k.name == n.config.Node {
				h.report = n.noted()
			} else if !hasReported { // it runs an earlier version
				h.IsIntact = k.isCurrent
			}
			if h.IsIntact {
				intact++
			}
		}
		return intact >= majorityOf(len(voters))
	})
}

// CanHandOver reports whether a term that has ended can still write to the log, as after a planned stop.
func (t *Term) CanHandOver() bool { return t.lease.Err() == nil }

// prepare makes the replica ready to be led from.
func (t *Term) prepare() error {
	t.mark.Cluster = t.node.noted().Cluster
	if t.imports {
		return t.importStore()
	}
	return t.node.replica.Apply(nil, t.mark)
}

// beginServing names the node in the log. A term that ends sooner has told its
// clients nothing, and leaves its predecessor to its successor.
func (t *Term) beginServing() error {
	t.mu.Lock()
	t.last.node = t.node.config.Node
	t.mu.Unlock()
	_, err := t.append(heartbeat, nil)
	return err
}

// position returns that of the latest entry. It does not wait for an append.
func (t *Term) position() int64 { return t.node.noted().Position }

// append adds entries without another in between, and returns the position of the last.
func (t *Term) append(k kind, data []byte) (int64, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for limit := t.node.journal.partBytes(); len(data) > limit; data = data[limit:] {
		t.appendOne(part, data[:limit])
	}
	if !t.appendOne(k, data) {
		return 0, context.Cause(t.lease)
	}
	return t.last.position, nil
}

// appendOne tries until the entry is in the log, which extends the lease, or the lease is over.
func (t *Term) appendOne(k kind, data []byte) bool {
	n, began := t.node, time.Now()
	e := entry{kind: k, position: t.last.position + 1, cluster: t.last.cluster, node: t.last.node, data: data}
	e.lease = t.Lease()
	e.id = t.entryID(e.position)
	for wait := briefPause; t.lease.Err() == nil; wait = min(2*wait, pollInterval) {
		ctx, cancel := context.WithTimeout(t.lease, 2*n.config.beat())
		err := n.journal.append(ctx, e)
		cancel()
		if err == nil {
			t.last.position = e.position
			n.notePosition(e)
			n.journal.repeat(e)
			t.lease.appended(began)
			return true
		}
		// Others wait for the lease's end, so within it a refusal comes from a server that wrongly thinks it leads the stream.
		if errors.Is(err, errOutdated) && k == claim {
			t.lease.forfeit(err)
			return false
		}
		t.lease.failed(err)
		pause(t.lease, wait)
	}
	return false
}

func (t *Term) entryID(position int64) string { return t.id + strconv.FormatInt(position, 10) }

// replication is a term as its store sees it.
type replication struct{ *Term }

func (r replication) Append(record []byte) (int64, error) { return r.append(commit, record) }

func (r replication) Fingerprint(position int64) int64 { return fingerprintOf(r.entryID(position)) }

func (r replication) Abandon(cause error) {
	r.isUnfit.CompareAndSwap(false, r.lease.Err() == nil)
	r.lease.forfeit(cause)
}
