package cluster

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"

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
}

const clusterHeader, nodeHeader = "Xbroker-Cluster", "Xbroker-Node"

func (e entry) message(subject string) *nats.Msg {
	header := nats.Header{clusterHeader: {strconv.FormatInt(e.cluster, 10)}, nodeHeader: {e.node}}
	return &nats.Msg{Subject: subject, Header: header, Data: e.data}
}

// entryFrom undoes [entry.message].
func entryFrom(subject string, header nats.Header, position int64, data []byte) entry {
	cluster, _ := strconv.ParseInt(header.Get(clusterHeader), 10, 64) // else 0, which is no cluster's
	lastWord := subject[strings.LastIndexByte(subject, '.')+1:]
	return entry{kind: kind(lastWord), position: position, cluster: cluster, node: header.Get(nodeHeader), data: data}
}

// journal is the stream and the bucket of a cluster.
type journal struct {
	config    Config
	js        jetstream.JetStream
	stream    jetstream.Stream
	snapshots jetstream.ObjectStore
}

// openJournal makes whatever is missing. It tries until JetStream has a majority.
func openJournal(ctx context.Context, conn *nats.Conn, c Config, log *slog.Logger) (*journal, error) {
	js, err := jetstream.New(conn)
	if err != nil {
		return nil, err
	}
	j := &journal{config: c, js: js}
	for reports := laterReports(); ; {
		if err = j.open(ctx); err == nil {
			return j, nil
		} else if !pause(ctx, 2*pollInterval) {
			return nil, ctx.Err()
		} else if reports.Allow() {
			log.Warn("the node waits for JetStream, and for as many servers as cluster.replicas", "cause", err)
		}
	}
}

func (j *journal) open(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*j.config.beat())
	defer cancel()
	name := "xbroker-" + j.config.Name
	if j.stream == nil {
		if j.stream, err = j.js.Stream(ctx, name); errors.Is(err, jetstream.ErrStreamNotFound) {
			j.stream, err = j.js.CreateStream(ctx, jetstream.StreamConfig{
				Name: name, Subjects: []string{j.subject("*")}, Replicas: j.config.replicas(), Storage: jetstream.FileStorage,
				AllowDirect: true, // such a read may be stale, which a claim's expected position makes harmless
				Duplicates:  2 * j.config.Lease, DenyDelete: true,
			})
		}
	}
	if err != nil {
		return err
	}
	if j.snapshots, err = j.js.ObjectStore(ctx, name); errors.Is(err, jetstream.ErrBucketNotFound) {
		j.snapshots, err = j.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: name, Replicas: j.config.replicas(), Storage: jetstream.FileStorage})
	}
	return err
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
func (j *journal) append(ctx context.Context, e entry, id string) error {
	ack, err := j.js.PublishMsg(ctx, e.message(j.subject(e.kind)), jetstream.WithExpectLastSequence(uint64(e.position-1)), jetstream.WithMsgID(id))
	refusal, isRefusal := errors.AsType[*jetstream.APIError](err)
	switch {
	case isRefusal && refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence, err == nil && ack.Sequence != uint64(e.position):
		return errOutdated
	case isRefusal && refusal.ErrorCode == stillInProcess:
		return errUnconfirmed
	}
	return err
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

// state asks the server that leads the stream. It uses a handle of its own, since asking changes one.
func (j *journal) state(ctx context.Context) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, j.config.beat())
	defer cancel()
	stream, err := j.js.Stream(ctx, j.stream.CachedInfo().Config.Name)
	if err != nil {
		return nil, err
	} else if info := stream.CachedInfo(); info.Cluster == nil || info.Cluster.Leader != "" {
		return info, nil
	}
	return nil, errors.New("the stream has no leader")
}
