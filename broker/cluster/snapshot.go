package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/xbroker/xbroker/persistence"
)

// An object's name is the position at which it was begun, with this suffix if it is an import.
// An import replaces all that came before it; any other snapshot has its own position inside.
const importSuffix = "-import"

func isImport(announcement entry) bool {
	return bytes.HasSuffix(announcement.data, []byte(importSuffix))
}

// entryCost is what an entry counts besides its bytes, which bounds how many a node must read to catch up.
const entryCost = 4 << 10

// compact keeps the log about as small as the store, until the term ends.
func (t *Term) compact() {
	n := t.node
	for pause(t, n.config.Lease) {
		info, err := n.journal.state(t)
		if err != nil || int64(info.State.Bytes+entryCost*info.State.Msgs) < max(n.config.LogBytes, t.Store.Size()) {
			continue
		}
		if err := t.replaceLog(); err != nil && t.Err() == nil {
			n.log.Warn("the cluster's log cannot be shortened", "error", err)
		}
	}
}

func (t *Term) position() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.last.position
}

func (t *Term) replaceLog() error {
	covered := t.position()
	if err := t.Store.Advance(); err != nil {
		return err
	}
	copied, err := t.Store.Copy(t, persistence.ForReplicas)
	if err != nil {
		return err
	}
	defer func() { _ = copied.Close() }() // it was only read
	if _, err := t.announce(strconv.FormatInt(covered, 10), copied); err != nil {
		return err
	}
	j := t.node.journal
	ctx, cancel := context.WithTimeout(t, time.Minute)
	defer cancel()
	if err := j.stream.Purge(ctx, jetstream.WithPurgeSequence(uint64(covered+1))); err != nil {
		return err
	}
	objects, err := j.snapshots.List(ctx)
	for _, object := range objects {
		if begun, _ := strconv.ParseInt(strings.TrimSuffix(object.Name, importSuffix), 10, 64); begun < covered {
			err = errors.Join(err, j.snapshots.Delete(ctx, object.Name))
		}
	}
	return err
}

// transferTimeout bounds the way of a snapshot to or from JetStream.
const transferTimeout = time.Hour

// announce uploads a store. It counts only once the log names it, so a deposed leader's never does.
func (t *Term) announce(name string, store io.Reader) (position int64, err error) {
	ctx, cancel := context.WithTimeout(t, transferTimeout)
	defer cancel()
	if err := t.node.journal.upload(ctx, name, store); err != nil {
		return 0, err
	}
	return t.append(snapshot, []byte(name))
}

func (t *Term) importStore() error {
	n := t.node
	copied, err := persistence.CopyOf(t, n.config.Import, n.config.Dir)
	if err != nil {
		return fmt.Errorf("cluster.import: %w", err)
	}
	defer func() { _ = copied.Close() }() // it was only read
	mark := persistence.Mark{Cluster: t.mark.Cluster, Imported: true}
	// The bucket of a new cluster may have no leader yet.
	for deadline := time.Now().Add(2 * electionTime); mark.Position == 0; {
		mark.Position, err = t.announce(strconv.FormatInt(t.position(), 10)+importSuffix, io.NewSectionReader(copied, 0, copied.Size))
		if err != nil && (time.Now().After(deadline) || !pause(t, n.config.beat())) {
			return fmt.Errorf("cluster.import: %w", err)
		}
	}
	n.log.Info("the store is imported", "file", n.config.Import)
	return n.replica.Replace(io.NewSectionReader(copied, 0, copied.Size), &mark)
}

// load replaces the replica by the latest snapshot, which cannot be older than an entry that calls for it.
func (f *follower) load(ctx context.Context, cause entry) error {
	e, err := f.journal.lastSnapshot(ctx)
	if err != nil {
		return fmt.Errorf("looking for a snapshot: %w", err)
	} else if e.position < cause.position {
		return errors.New("the server that has answered does not have the latest snapshot yet")
	}
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	object, err := f.journal.snapshots.Get(ctx, string(e.data))
	if err != nil {
		return fmt.Errorf("fetching a snapshot: %w", err)
	}
	defer func() { _ = object.Close() }() // it was only read
	var mark *persistence.Mark
	if isImport(e) {
		mark = &persistence.Mark{Cluster: e.cluster, Position: e.position, Imported: true}
	}
	// The leader removes a snapshot once there is a newer, and its reader is not told.
	stalled := time.AfterFunc(electionTime, cancel)
	defer stalled.Stop()
	if err := f.replica.Replace(progress{object, func() { stalled.Reset(electionTime) }}, mark); err != nil {
		return err
	}
	f.log.Info("the node has loaded a snapshot of the store")
	return f.rewind()
}

// progress tells of each read.
type progress struct {
	io.Reader
	made func()
}

func (p progress) Read(dst []byte) (int, error) {
	defer p.made()
	return p.Reader.Read(dst)
}
