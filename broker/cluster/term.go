package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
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

	node *Node
	id   string
	// The lease lasts until the last append, which comes after the end of the term's context.
	lease   context.Context
	forfeit context.CancelCauseFunc
	expiry  *time.Timer
	mark    persistence.Mark
	imports bool
	// isUnfit is set if the node's own store has failed.
	isUnfit atomic.Bool
	// trouble is why the latest append has failed, if it has.
	trouble atomic.Pointer[error]
	gateway gateway

	mu sync.Mutex
	// last is the latest entry.
	last entry
}

var errLeaseOver = errors.New("no append to the log has succeeded within cluster.lease")

// begin claims the lead after an entry. It returns nil if another has been quicker.
func (n *Node) begin(ctx context.Context, after entry, mark persistence.Mark, imports bool) (*Term, error) {
	t := &Term{Predecessor: after.node, node: n, id: rand.Text(), last: after, mark: mark, imports: imports}
	if t.last.cluster == 0 {
		t.last.cluster = mathrand.Int64N(math.MaxInt64) + 1
	}
	t.lease, t.forfeit = context.WithCancelCause(context.WithoutCancel(ctx))
	t.expiry = time.AfterFunc(n.config.Lease, func() {
		cause := errLeaseOver
		if trouble := t.trouble.Load(); trouble != nil {
			cause = fmt.Errorf("%w: %w", cause, *trouble)
		}
		t.forfeit(cause)
	})
	if _, err := t.append(claim, nil); err != nil {
		if t.expiry.Stop(); errors.Is(err, errOutdated) {
			return nil, nil
		}
		return nil, err
	}
	return t, nil
}

func (t *Term) run(ctx context.Context, lead func(*Term) error) (err error) {
	n := t.node
	var beating, compacting sync.WaitGroup
	var end context.CancelFunc
	t.Context, end = context.WithCancel(t.lease)
	defer context.AfterFunc(ctx, end)()
	beats, stopBeating := context.WithCancel(t.lease)
	beating.Go(func() {
		for pause(beats, n.config.beat()) {
			_, _ = t.append(heartbeat, nil) // a failure ends the lease
		}
	})
	if err = t.prepare(); err == nil {
		n.log.Info("the node leads the cluster", "node", n.config.Node)
		t.Store = n.replica.Lead(replication{t}, n.log)
		compacting.Go(t.compact)
		err = lead(t)
		end()
		compacting.Wait()
		_ = t.Store.Close() // it has told the term of any failure
	}
	end()
	stopBeating()
	beating.Wait()
	if cause := context.Cause(t.lease); cause != nil {
		n.log.Warn("the node has lost the lead", "cause", cause)
		err = nil
	}
	_, _ = t.append(resignation, nil) // else the others wait for the lease's end
	t.expiry.Stop()
	t.forfeit(nil)
	return err
}

// CanHandOver reports whether a term that has ended can still write to the log, as after a planned stop.
func (t *Term) CanHandOver() bool { return t.lease.Err() == nil }

// prepare makes the replica ready to be led from.
func (t *Term) prepare() error {
	t.mark.Cluster = t.last.cluster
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

// appendOne tries until the entry is in the log, which renews the lease, or the lease is over.
func (t *Term) appendOne(k kind, data []byte) bool {
	e, config, began := t.last, &t.node.config, time.Now()
	e.kind, e.data, e.position = k, data, e.position+1
	for t.lease.Err() == nil {
		ctx, cancel := context.WithTimeout(t.lease, 2*config.beat())
		err := t.node.journal.append(ctx, e, t.id+strconv.FormatInt(e.position, 10))
		switch cancel(); {
		case err == nil:
			t.last.position = e.position
			t.node.journal.repeat(e)
			t.trouble.Store(nil)
			t.expiry.Reset(config.Lease - time.Since(began))
			return true
		// Others wait for the lease's end, so within it a refusal comes from a server that wrongly thinks it leads the stream.
		case errors.Is(err, errOutdated) && k == claim:
			t.forfeit(err)
		default:
			if t.lease.Err() == nil {
				t.trouble.Store(&err)
			}
			pause(t.lease, pollInterval)
		}
	}
	return false
}

// replication is a term as its store sees it.
type replication struct{ *Term }

func (r replication) Append(record []byte) (int64, error) { return r.append(commit, record) }

func (r replication) Abandon(cause error) {
	r.isUnfit.CompareAndSwap(false, r.lease.Err() == nil)
	r.forfeit(cause)
}
