package cluster

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A snapshot is an object of JetStream's object store: its chunks on a subject of their own, and then
// a description. The library's Put sends thousands of chunks at once, waits for ever if an answer is
// lost, and its reader cannot be cancelled. So the format is written and read here.

const (
	chunkBytes = 256 << 10
	// windowChunks bounds how far an upload runs ahead of the slowest keeper. The nodes' signs of life queue behind it.
	windowChunks = 4
	// transferPatience is how long one chunk may take, with all its tries. It covers an election.
	transferPatience = 2 * longestElection
)

func (c Config) chunkSubject(object string) string { return "$O." + c.logStream() + ".C." + object }

func (c Config) descriptionSubject(name string) string {
	return "$O." + c.logStream() + ".M." + base64.URLEncoding.EncodeToString([]byte(name))
}

// upload puts a snapshot into the object store, and returns the sequence of its first message there.
func (j *journal) upload(ctx context.Context, name string, store io.Reader) (first uint64, err error) {
	object := &jetstream.ObjectInfo{
		ObjectMeta: jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: chunkBytes}},
		Bucket:     j.config.logStream(), NUID: rand.Text(),
	}
	first, err = j.putChunks(ctx, object, store)
	if err == nil {
		err = j.putDescription(ctx, object)
	}
	// What stays, as when the term has ended, goes before the next upload.
	if err != nil && ctx.Err() == nil {
		err = errors.Join(err, j.purge(ctx, j.snapshots, jetstream.WithPurgeSubject(j.config.chunkSubject(object.NUID))))
	}
	return first, err
}

// putChunks sends one chunk at a time, so a second try cannot put them out of order. It completes the description.
func (j *journal) putChunks(ctx context.Context, object *jetstream.ObjectInfo, store io.Reader) (first uint64, err error) {
	digest := sha256.New()
	chunk := make([]byte, min(chunkBytes, j.partBytes()))
	for {
		size, err := io.ReadFull(store, chunk)
		if errors.Is(err, io.EOF) {
			object.Digest = jetstream.GetObjectDigestValue(digest)
			return first, nil
		}
		if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		m := &nats.Msg{Subject: j.config.chunkSubject(object.NUID), Data: chunk[:size]}
		sequence, err := j.put(ctx, m, object.NUID+strconv.Itoa(int(object.Chunks)))
		if err != nil {
			return 0, err
		}
		if object.Chunks == 0 {
			first = sequence
		}
		digest.Write(m.Data)
		object.Size += uint64(size)
		object.Chunks++
		if object.Chunks%windowChunks == 0 {
			j.awaitKeepers(ctx)
		}
	}
}

func (j *journal) putDescription(ctx context.Context, object *jetstream.ObjectInfo) error {
	description, err := json.Marshal(object)
	if err != nil {
		return err
	}
	m := &nats.Msg{
		Subject: j.config.descriptionSubject(object.Name), Data: description,
		Header: nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}},
	}
	_, err = j.put(ctx, m, object.NUID)
	return err
}

// put stores a message once, however often it has to be sent.
func (j *journal) put(ctx context.Context, m *nats.Msg, id string) (sequence uint64, err error) {
	err = j.persist(ctx, func(ctx context.Context) error {
		ack, err := j.js.PublishMsg(ctx, m, jetstream.WithMsgID(id))
		if err == nil {
			sequence = ack.Sequence
		}
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("JetStream has not stored a part of the snapshot: %w", err)
	}
	return sequence, nil
}

// persist repeats one step of a transfer until it succeeds, or has had its time.
func (j *journal) persist(ctx context.Context, step func(context.Context) error) error {
	for deadline := time.Now().Add(transferPatience); ; {
		try, cancel := context.WithTimeout(ctx, 4*j.config.pulse())
		err := step(try)
		cancel()
		if err == nil || time.Now().After(deadline) || !pause(ctx, pollInterval) {
			return err
		}
	}
}

// awaitKeepers lets the keepers beyond the majority take in what has been sent. It does not wait
// for one that is silent, or so far behind that JetStream feeds it at that keeper's own pace.
func (j *journal) awaitKeepers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, j.config.Lease)
	defer cancel()
	isTakingIn := func(k keeper) bool {
		return k.lag > 1 && k.lag <= 4*windowChunks && k.isInTouch()
	}
	await(ctx, func() bool {
		view, err := j.view(ctx, j.config.snapshotStream())
		return err != nil || !slices.ContainsFunc(view.keepers, isTakingIn)
	})
}

func (j *journal) purge(ctx context.Context, stream jetstream.Stream, which jetstream.StreamPurgeOpt) error {
	return j.persist(ctx, func(ctx context.Context) error { return stream.Purge(ctx, which) })
}
