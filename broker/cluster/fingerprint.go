package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// A log that has lost entries and grown again has others at their positions. So a replica
// keeps a fingerprint of its last entry, and a follower compares that before it goes on.

// fingerprintOf returns 63 bits of the hash of an entry's id, or 0 if there is no id.
func fingerprintOf(id string) int64 {
	if id == "" {
		return 0
	}
	hash := sha256.Sum256([]byte(id))
	return int64(binary.BigEndian.Uint64(hash[:]) >> 1)
}

var errUnverified = errors.New("its replica has not yet been compared with the log")

// verify fails if the replica's last entry is not the log's. The replica stays
// unverified while JetStream does not answer, or the log ends before that entry.
func (f *follower) verify(ctx context.Context) error {
	if !f.isUnverified.Load() {
		return nil
	}
	e, isFound := f.storage.nextAtLeader(ctx, f.mark.Position)
	if !isFound {
		return nil
	}
	if e.cluster != f.mark.Cluster {
		return f.foreign()
	}
	// A snapshot may have replaced the entry, and an import has no fingerprint.
	isAnImport := e.kind == snapshot && isImport(e)
	isComparable := e.position == f.mark.Position && e.id != "" && !isAnImport
	if isComparable && fingerprintOf(e.id) != f.mark.Fingerprint {
		return fmt.Errorf("%w: the replica in %s differs from the log at the position %d, and may have "+
			"acknowledged changes that the cluster has lost; keep it, and see the manual on how to restore a cluster",
			errUnusable, f.config.Dir, e.position)
	}
	f.isUnverified.Store(false)
	return nil
}

// nextAtLeader is like [storage.next]. But the node's own server does not answer from a copy that it is about to drop.
func (s *storage) nextAtLeader(ctx context.Context, position int64) (e entry, isFound bool) {
	which := server.JSApiMsgGetRequest{Seq: uint64(position), NextFor: s.subject("*")}
	m, err := s.readAtLeader(ctx, s.config.logStream(), which)
	if err != nil || m == nil {
		return entry{}, false
	}
	header, err := nats.DecodeHeadersMsg(m.Header)
	if err != nil {
		return entry{}, false
	}
	return entryFrom(m.Subject, header, int64(m.Sequence), m.Data), true
}
