package cluster

import (
	"context"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// chunkBytes is the size of each message of a snapshot.
	chunkBytes = 128 << 10
	// windowChunks bounds the chunks that JetStream has in memory since it has not stored them yet.
	windowChunks = 16
	// windowPoll is the pause of an upload that waits for JetStream.
	windowPoll = 2 * time.Millisecond
)

// upload puts a snapshot into the bucket, no faster than JetStream stores it.
func (j *journal) upload(ctx context.Context, name string, store io.Reader) error {
	chunks, err := j.js.Stream(ctx, "OBJ_"+j.stream.CachedInfo().Config.Name)
	if err != nil {
		return err
	}
	begun := chunks.CachedInfo().State.LastSeq
	paced := &pacedReader{ctx: ctx, from: store, chunks: chunks, sent: begun, stored: begun}
	meta := jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: chunkBytes}}
	_, err = j.snapshots.Put(ctx, meta, paced)
	return err
}

// pacedReader feeds an object store, which sends a message for each read and waits for none of them.
type pacedReader struct {
	ctx    context.Context
	from   io.Reader
	chunks jetstream.Stream
	// These are sequences of the bucket's stream.
	sent, stored uint64
}

func (r *pacedReader) Read(chunk []byte) (int, error) {
	if r.sent >= r.stored+windowChunks {
		if err := r.awaitRoom(); err != nil {
			return 0, err
		}
	}
	r.sent++
	return r.from.Read(chunk)
}

// awaitRoom waits until half the window is free. It gives up if that takes as long as an election, since a chunk may be lost.
func (r *pacedReader) awaitRoom() error {
	ctx, cancel := context.WithTimeout(r.ctx, electionTime)
	defer cancel()
	for {
		info, err := r.chunks.Info(ctx)
		if err != nil {
			return err
		}
		r.stored = info.State.LastSeq
		if r.sent <= r.stored+windowChunks/2 {
			return nil
		}
		if !pause(ctx, windowPoll) {
			return ctx.Err()
		}
	}
}
