package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
)

var errSnapshotGone = errors.New("JetStream does not have the whole snapshot")

// describe returns the description of a snapshot.
func (j *journal) describe(ctx context.Context, name string) (*jetstream.ObjectInfo, error) {
	var m *server.StoredMsg
	err := j.persist(ctx, func(ctx context.Context) (err error) {
		which := server.JSApiMsgGetRequest{LastFor: j.config.descriptionSubject(name)}
		m, err = j.readAtLeader(ctx, j.config.snapshotStream(), which)
		return err
	})
	if err != nil {
		return nil, err
	}
	if m == nil {
		return nil, errSnapshotGone
	}
	object := new(jetstream.ObjectInfo)
	if err := json.Unmarshal(m.Data, object); err != nil || object.Deleted {
		return nil, errSnapshotGone
	}
	return object, nil
}

// download reads a snapshot. It asks for one chunk at a time, and checks the digest at the end.
type download struct {
	ctx     context.Context
	journal *journal
	object  *jetstream.ObjectInfo
	digest  hash.Hash
	// chunks counts those that have come, and sequence is that of the last.
	chunks   uint32
	sequence uint64
	unread   []byte
}

// download returns a reader that fails once ctx ends.
func (j *journal) download(ctx context.Context, name string) (io.Reader, error) {
	object, err := j.describe(ctx, name)
	if err != nil {
		return nil, err
	}
	return &download{ctx: ctx, journal: j, object: object, digest: sha256.New()}, nil
}

func (d *download) Read(dst []byte) (int, error) {
	for len(d.unread) == 0 {
		if d.chunks == d.object.Chunks {
			return 0, d.end()
		}
		if err := d.fetch(); err != nil {
			return 0, err
		}
	}
	n := copy(dst, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}

func (d *download) end() error {
	if jetstream.GetObjectDigestValue(d.digest) != d.object.Digest {
		return fmt.Errorf("%w: its digest is wrong", errSnapshotGone)
	}
	return io.EOF
}

func (d *download) fetch() error {
	var chunk *server.StoredMsg
	err := d.journal.persist(d.ctx, func(ctx context.Context) (err error) {
		chunk, err = d.nextChunk(ctx)
		return err
	})
	if err != nil {
		return err
	}
	if chunk == nil {
		return errSnapshotGone
	}
	d.chunks++
	d.sequence = chunk.Sequence
	d.unread = chunk.Data
	d.digest.Write(chunk.Data)
	return nil
}

// nextChunk asks the nearest keeper, and if that is behind the stream's leader. It returns nil if there is none.
func (d *download) nextChunk(ctx context.Context) (*server.StoredMsg, error) {
	j := d.journal
	subject := j.config.chunkSubject(d.object.NUID)
	m, err := j.snapshots.GetMsg(ctx, d.sequence+1, jetstream.WithGetMsgSubject(subject))
	if err == nil {
		return &server.StoredMsg{Sequence: m.Sequence, Data: m.Data}, nil
	}
	return j.readAtLeader(ctx, j.config.snapshotStream(), server.JSApiMsgGetRequest{Seq: d.sequence + 1, NextFor: subject})
}
