package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// kind is what an entry of the log says, and the last word of its subject.
type kind string

const (
	claim       kind = "claim"
	heartbeat   kind = "beat"
	resignation kind = "resign"
	// A transaction is any number of parts and then a commit. Parts without one do not count.
	part   kind = "part"
	commit kind = "commit"
	// A snapshot has the name of an object with a whole store.
	snapshot kind = "snapshot"
)

// entry is one message of the log.
type entry struct {
	kind     kind
	position int64
	// cluster is a random number that the first leader has chosen, and node the latest leader that has served.
	cluster int64
	node    string
	data    []byte
	// lease is as [Term.Lease] was for its leader, and 0 from the first released version.
	lease time.Duration
	// id tells an append from all others. The first released version does not repeat it in the tail.
	id string
}

const clusterHeader, nodeHeader, leaseHeader = "Xbroker-Cluster", "Xbroker-Node", "Xbroker-Lease"

func (e entry) message(subject string) *nats.Msg {
	header := nats.Header{clusterHeader: {strconv.FormatInt(e.cluster, 10)}, nodeHeader: {e.node}}
	header.Set(leaseHeader, e.lease.String())
	return &nats.Msg{Subject: subject, Header: header, Data: e.data}
}

// entryFrom undoes [entry.message].
func entryFrom(subject string, header nats.Header, position int64, data []byte) entry {
	cluster, _ := strconv.ParseInt(header.Get(clusterHeader), 10, 64) // else 0, which is no cluster's
	lease, _ := time.ParseDuration(header.Get(leaseHeader))           // else 0, and the node's own counts
	lastWord := subject[strings.LastIndexByte(subject, '.')+1:]
	return entry{
		kind: kind(lastWord), position: position, cluster: cluster, lease: lease,
		node: header.Get(nodeHeader), data: data, id: header.Get(jetstream.MsgIDHeader),
	}
}

// journal is the two streams of a cluster: its log, and the object store of its snapshots.
type journal struct {
	config    Config
	js        jetstream.JetStream
	stream    jetstream.Stream
	snapshots jetstream.Stream
}

// openJournal makes whatever is missing. It tries until JetStream has a majority.
func (n *Node) openJournal(ctx context.Context) (*journal, error) {
	js, err := jetstream.New(n.conn)
	if err != nil {
		return nil, err
	}
	j := &journal{config: n.config, js: js}
	for {
		err := j.open(ctx)
		if err == nil {
			n.obstacle.clear()
			return j, nil
		}
		n.waitFor(fmt.Errorf("JetStream is not available, or has fewer servers than cluster.replicas: %w", err))
		if !pause(ctx, 2*pollInterval) {
			return nil, ctx.Err()
		}
	}
}

func (j *journal) open(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*j.config.beat())
	defer cancel()
	if j.stream == nil {
		stream, err := j.openLog(ctx)
		if err != nil {
			return err
		}
		j.stream = stream
	}
	snapshots, err := j.openSnapshots(ctx)
	j.snapshots = snapshots
	return err
}

func (j *journal) openLog(ctx context.Context) (jetstream.Stream, error) {
	c := j.config
	stream, err := j.js.Stream(ctx, c.logStream())
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	return j.js.CreateStream(ctx, jetstream.StreamConfig{
		Name: c.logStream(), Subjects: []string{j.subject("*")},
		Replicas: c.replicasFor(len(c.Peers)), Storage: jetstream.FileStorage,
		AllowDirect: true, // such a read may be stale, which a claim's expected position makes harmless
		Duplicates:  2 * c.Lease, DenyDelete: true,
	})
}

func (j *journal) openSnapshots(ctx context.Context) (jetstream.Stream, error) {
	c := j.config
	stream, err := j.js.Stream(ctx, c.snapshotStream())
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	_, err = j.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{
		Bucket: c.logStream(), Replicas: c.replicasFor(len(c.Peers)), Storage: jetstream.FileStorage,
	})
	if err != nil {
		return nil, err
	}
	return j.js.Stream(ctx, c.snapshotStream())
}

func (j *journal) subject(k kind) string { return j.config.subject("log." + string(k)) }

// partBytes leaves room for the headers within NATS's limit.
func (j *journal) partBytes() int { return int(min(j.js.Conn().MaxPayload()/2, 512<<10)) }

var (
	errOutdated    = errors.New("another node has taken the lead")
	errUnconfirmed = errors.New("no majority of the servers has stored the entry; too many are away, behind or slow")
)

// stillInProcess is JetStream's answer to a second try while the first awaits its majority.
const stillInProcess = jetstream.ErrorCode(server.JSStreamDuplicateMessageConflict)

// append adds an entry at its position, or not at all. A second try with the same id is harmless.
func (j *journal) append(ctx context.Context, e entry) error {
	ack, err := j.js.PublishMsg(ctx, e.message(j.subject(e.kind)),
		jetstream.WithExpectLastSequence(uint64(e.position-1)), jetstream.WithMsgID(e.id),
		jetstream.WithRetryAttempts(0)) // the caller tries again sooner
	refusal, isRefusal := errors.AsType[*jetstream.APIError](err)
	switch {
	case isRefusal && refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence:
		return j.confirm(ctx, e)
	case isRefusal && refusal.ErrorCode == stillInProcess:
		return errUnconfirmed
	case err == nil && ack.Sequence != uint64(e.position):
		return errOutdated
	}
	return err
}

// confirm succeeds if an earlier try has stored the entry. JetStream forgets an id sooner than an election may end.
func (j *journal) confirm(ctx context.Context, e entry) error {
	stored, err := j.next(ctx, e.position)
	if err != nil || stored.id != e.id {
		return errOutdated
	}
	return nil
}

// next returns the first entry from a position on.
func (j *journal) next(ctx context.Context, position int64) (entry, error) {
	ctx, cancel := context.WithTimeout(ctx, j.config.beat())
	defer cancel()
	return entryOf(j.stream.GetMsg(ctx, uint64(position), jetstream.WithGetMsgSubject(j.subject("*"))))
}

func (j *journal) lastSnapshot(ctx context.Context) (entry, error) {
	ctx, cancel := context.WithTimeout(ctx, j.config.beat())
	defer cancel()
	return entryOf(j.stream.GetLastMsgForSubject(ctx, j.subject(snapshot)))
}

func entryOf(m *jetstream.RawStreamMsg, err error) (entry, error) {
	if err != nil {
		return entry{}, err
	}
	return entryFrom(m.Subject, m.Header, int64(m.Sequence), m.Data), nil
}
