package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/xbroker/xbroker/persistence"
)

// follower keeps a node's replica up with the log, and claims the lead when that is free.
type follower struct {
	*Node
	tail *tail
	mark persistence.Mark
	// last is the latest entry. Its position may be past the mark's, which moves with commits only.
	last  entry
	parts []byte
	// heardAt is when that came, and vacantAt when the lead was first known to be free.
	heardAt, vacantAt time.Time
	// isAtEnd is set if the last read has found nothing.
	isAtEnd bool
}

// follow returns once the node leads.
func (n *Node) follow(ctx context.Context, notBefore time.Time) (*Term, error) {
	var linking sync.WaitGroup
	defer linking.Wait()
	ctx, stopLinking := context.WithCancel(ctx)
	defer stopLinking()
	tail, err := n.openTail()
	if err != nil {
		return nil, err
	}
	defer tail.close()
	f := &follower{Node: n, tail: tail}
	if err := f.rewind(); err != nil {
		return nil, err
	}
	startLinking := sync.OnceFunc(func() { linking.Go(func() { n.keepLinked(ctx) }) })
	for reports := laterReports(); ctx.Err() == nil; {
		if !f.wantsImport() { // until then its clients must not put anything into the store
			startLinking()
		}
		err := f.step(ctx)
		if err == nil && f.isAtEnd && time.Now().After(notBefore) {
			var t *Term
			if t, err = f.claim(ctx); t != nil {
				return t, nil
			}
		}
		if errors.Is(err, errUnusable) {
			return nil, err
		} else if err != nil && reports.Allow() {
			n.log.Warn("the node cannot follow the cluster's log", "cause", err)
		}
		if err := n.replica.Shrink(); err != nil && reports.Allow() {
			n.log.Warn("the replica cannot be shrunk", "error", err)
		}
		if err != nil || f.isAtEnd {
			pause(ctx, pollInterval)
		}
	}
	return nil, ctx.Err()
}

var errUnusable = errors.New("the node cannot take part")

func (f *follower) foreign() error {
	return fmt.Errorf("%w: %s has the replica of another cluster, or JetStream has lost this one's log", errUnusable, f.config.Dir)
}

// rewind goes on from what the replica has.
func (f *follower) rewind() (err error) {
	f.mark, err = f.replica.Mark()
	f.last, f.parts = entry{position: f.mark.Position, cluster: f.mark.Cluster}, nil
	f.heardAt, f.vacantAt = time.Now(), time.Time{}
	return err
}

// next returns the entry after the last, or a later one if the log has been shortened.
func (f *follower) next(ctx context.Context) (entry, error) {
	position := f.last.position + 1
	if !f.wantsImport() { // which has to find the end of the log
		if e, found := f.tail.take(ctx, position); found {
			return e, nil
		}
	}
	return f.journal.next(ctx, position)
}

// step takes in one entry, if there is one.
func (f *follower) step(ctx context.Context) error {
	e, err := f.next(ctx)
	// Without an answer it is worth asking who leads the stream, which knows the end.
	if f.isAtEnd = err != nil; f.isAtEnd {
		return nil
	}
	switch {
	case f.last.cluster != 0 && e.cluster != f.last.cluster:
		return f.foreign()
	case e.position > f.last.position+1 || e.kind == snapshot && isImport(e):
		return f.load(ctx, e)
	case e.kind == part:
		f.parts = append(f.parts, e.data...)
	case e.kind == commit:
		mark := persistence.Mark{Cluster: e.cluster, Position: e.position, Imported: f.mark.Imported}
		if err := f.replica.Apply(append(f.parts, e.data...), mark); err != nil {
			return err
		}
		f.mark, f.parts = mark, nil
	default:
		f.parts = nil
	}
	f.last, f.heardAt, f.vacantAt = e, time.Now(), time.Time{}
	return nil
}

func (f *follower) wantsImport() bool { return f.config.Import != "" && !f.mark.Imported }

// claim returns nil unless the node leads now.
func (f *follower) claim(ctx context.Context) (*Term, error) {
	isFree := f.last.position == 0 || f.last.kind == resignation || time.Since(f.heardAt) > f.config.Lease+f.config.beat()
	if !isFree && !f.wantsImport() {
		return nil, nil
	}
	info, err := f.journal.state(ctx)
	switch {
	case err != nil:
		return nil, err
	case info.State.LastSeq == 0 && f.mark.Cluster != 0:
		return nil, f.foreign()
	case int64(info.State.LastSeq) < f.mark.Position: // which a server that wrongly thinks it leads can say too
		return nil, fmt.Errorf("the replica has %d entries, and the log only %d", f.mark.Position, info.State.LastSeq)
	case int64(info.State.LastSeq) != f.last.position:
		return nil, nil
	case f.wantsImport():
		if empty, err := f.replica.IsEmpty(); err != nil || !empty {
			return nil, errors.Join(fmt.Errorf("%w: cluster.import needs a cluster without topics and sessions", errUnusable), err)
		}
	// The node of the server that leads the stream goes first, so that only one node's loss needs an election.
	case info.Cluster != nil && info.Cluster.Leader != f.conn.ConnectedServerName():
		if f.vacantAt = cmp.Or(f.vacantAt, time.Now()); time.Since(f.vacantAt) < 2*f.config.beat() {
			return nil, nil
		}
	}
	if f.last.kind == "" && f.last.position > 0 { // the replica has the entry, but not its node
		e, err := f.journal.next(ctx, f.last.position)
		if err != nil {
			return nil, err
		}
		f.last.node = e.node
	}
	return f.begin(ctx, f.last, f.mark, f.wantsImport())
}
