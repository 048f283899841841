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
func (s *storage) describe(ctx context.Context, name string) (*jetstream.ObjectInfo, error) {
	var m *server.StoredMsg
	err := s.retry(ctx, func(ctx context.Context) (err error) {
		which := server.JSApiMsgGetRequest{LastFor: s.config.descriptionSubject(name)}
		m, err = s.readAtLeader(ctx, s.config.snapshotStream(), which)
		return err
	})
	if err != nil {
		return nil, err
	}
	if m == nil {
		return nil, errSnapshotGone
	}
	object := new(jetstream.ObjectInfo)
	err = json.Unmarshal(m.Data, object)
	if err != nil || object.Deleted {
		return nil, errSnapshotGone
	}
	return object, nil
}

// download reads a snapshot. It asks for one chunk at a time, and checks the digest at the end.
type download struct {
	ctx     context.Context
	storage *storage
	object  *jetstream.ObjectInfo
	digest  hash.Hash
	// chunks counts those that have come, and sequence is that of the last.
	chunks   uint32
	sequence uint64
	unread   []byte
}

// download returns a reader that fails once ctx ends.
func (s *storage) download(ctx context.Context, name string) (io.Reader, error) {
	object, err := s.describe(ctx, name)
	if err != nil {
		return nil, err
	}
	return &download{ctx: ctx, storage: s, object: object, digest: sha256.New()}, nil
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
	err := d.storage.retry(d.ctx, func(ctx context.Context) (err error) {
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

// nextChunk returns the next chunk, or nil if there is none.
// It asks the nearest keeper first, and the leader of the JetStream stream if that keeper is behind.
func (d *download) nextChunk(ctx context.Context) (*server.StoredMsg, error) {
	s := d.storage
	subject := s.config.chunkSubject(d.object.NUID)
	m, err := s.snapshots.GetMsg(ctx, d.sequence+1, jetstream.WithGetMsgSubject(subject))
	if err == nil {
		return &server.StoredMsg{Sequence: m.Sequence, Data: m.Data}, nil
	}
	which := server.JSApiMsgGetRequest{Seq: d.sequence + 1, NextFor: subject}
	return s.readAtLeader(ctx, s.config.snapshotStream(), which)
}
