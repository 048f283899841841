package cluster

import (
	"context"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The leader repeats each entry that the log has taken as a plain NATS message, and a follower
// that keeps up takes it from there. The stream is read only for what it has missed. That
// matters for memory: a NATS server keeps the last ten seconds of a stream whose end is being read.

const (
	positionHeader = "Xbroker-Position"
	// maxTailBytes bounds the repeated entries that wait for a follower. It reads the rest from the stream.
	maxTailBytes = 8 << 20
)

func (c Config) tailSubject(k kind) string { return c.subject("tail." + string(k)) }

// repeat sends an entry that is in the log to the followers.
func (s *storage) repeat(e entry) {
	m := e.message(s.config.tailSubject(e.kind))
	m.Header.Set(positionHeader, strconv.FormatInt(e.position, 10))
	m.Header.Set(jetstream.MsgIDHeader, e.id)
	_ = s.js.Conn().PublishMsg(m) // who misses it reads the stream
}

// tail is a follower's subscription to the repeated entries.
type tail struct {
	config *Config
	inbox  *nats.Subscription
	// held is an entry that has come before its turn, or nil.
	held *entry
	// isLive is set while the entries come in turn, so that the next is worth waiting for.
	isLive bool
}

func (n *Node) openTail() (*tail, error) {
	inbox, err := n.conn.SubscribeSync(n.config.tailSubject("*"))
	if err != nil {
		return nil, err
	}
	err = inbox.SetPendingLimits(nats.DefaultSubPendingMsgsLimit, maxTailBytes)
	return &tail{config: &n.config, inbox: inbox}, err
}

func (t *tail) close() { _ = t.inbox.Unsubscribe() } // it fails only without a connection

// take returns the entry at a position, or false if that must be read from the stream.
func (t *tail) take(ctx context.Context, position int64) (entry, bool) {
	for t.held != nil || t.receive(ctx) {
		e := *t.held
		if e.position > position {
			return entry{}, false
		}
		t.held = nil
		t.isLive = e.position >= position-1 && e.kind != resignation
		if e.position == position {
			return e, true
		}
	}
	t.isLive = false
	return entry{}, false
}

// receive reports whether it has got an entry. It waits for one only while the tail is live.
func (t *tail) receive(ctx context.Context) bool {
	waiting, _, _ := t.inbox.Pending() // an error counts as none
	if waiting <= 0 && !t.isLive {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, 2*t.config.heartbeatInterval())
	defer cancel()
	m, err := t.inbox.NextMsgWithContext(ctx)
	if err != nil {
		return false
	}
	position, _ := strconv.ParseInt(m.Header.Get(positionHeader), 10, 64) // else 0, which is passed over
	t.held = new(entryFrom(m.Subject, m.Header, position, m.Data))
	return true
}
