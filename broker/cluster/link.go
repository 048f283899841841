package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"github.com/libp2p/go-yamux/v5"
)

// A link is a pipe from a follower to the leader, with a stream for each relayed
// connection. A stream starts with two lines: its protocol and its peer.

// greeting is the JSON of the request for a link, and of its answer.
type greeting struct {
	Node, Inbox string
	Refusal     string `json:",omitempty"`
	// Lease is as in [Way].
	Lease time.Duration `json:",omitempty"`
	// IsLeaving is set by a node that only passes its last calls on, and no longer counts as a member that is up.
	IsLeaving bool `json:",omitempty"`
}

func (g greeting) encode() []byte {
	encoded, _ := json.Marshal(g) // strings never fail
	return encoded
}

func multiplexing() *yamux.Config {
	c := yamux.DefaultConfig()
	c.EnableKeepAlive, c.LogOutput = false, io.Discard // the pipe notices a loss, and its owner tells of it
	c.MaxIncomingStreams, c.MaxStreamWindowSize, c.MaxMessageSize = math.MaxInt32, 4<<20, maxPieceBytes
	return c
}

// linkInterval is the pause of a node that finds no leader. Its clients wait that long after a hand-over.
const linkInterval = 20 * time.Millisecond

// keepLinked keeps a link to whoever leads, until ctx ends.
func (n *Node) keepLinked(ctx context.Context) { n.linkAs(ctx, greeting{Node: n.config.Node}) }

// Linger follows [Node.Run], and keeps a way to the leader for the calls that are still open, until ctx ends.
func (n *Node) Linger(ctx context.Context) {
	if n.conn == nil { // it has never reached NATS
		return
	}
	n.linkAs(ctx, greeting{Node: n.config.Node, IsLeaving: true})
}

func (n *Node) linkAs(ctx context.Context, own greeting) {
	for reports := laterReports(); ctx.Err() == nil; pause(ctx, linkInterval) {
		if err := n.link(ctx, own); err == nil {
			reports = laterReports()
		} else if reports.Allow() {
			n.log.Warn("the node finds no leader", "cause", err)
		}
	}
}

// link returns nil at the end of a link that has worked.
func (n *Node) link(ctx context.Context, own greeting) error {
	p, err := n.newPipe(ctx)
	if err != nil {
		return err
	}
	defer p.end(nil)
	own.Inbox = p.inbox.Subject
	leader, err := n.greetLeader(ctx, own)
	if err != nil {
		return err
	}
	p.lease = cmp.Or(leader.Lease, p.lease)
	near, far := net.Pipe()
	streams, err := yamux.Client(near, multiplexing(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = streams.Close() }() // it never fails
	dial := func(ctx context.Context, protocol, peer string) (net.Conn, error) {
		stream, err := streams.Open(ctx)
		if err == nil {
			_, err = io.WriteString(stream, protocol+"\n"+peer+"\n")
		}
		return stream, err
	}
	n.setWay(&Way{Context: p, Lease: leader.Lease, Dial: dial, hasNotice: &p.hasNotice})
	n.log.Info("the node follows", "leader", leader.Node)
	p.run(leader.Inbox, far, func() {})
	switch cause := context.Cause(p); {
	case ctx.Err() != nil:
	case errors.Is(cause, errLeft):
		n.log.Info("the leader has left", "leader", leader.Node)
	default:
		n.log.Warn("the node has lost its leader", "leader", leader.Node, "cause", cause)
	}
	return nil
}

func (n *Node) greetLeader(ctx context.Context, own greeting) (leader greeting, err error) {
	ctx, cancel := context.WithTimeout(ctx, n.config.beat())
	defer cancel()
	reply, err := n.conn.RequestWithContext(ctx, n.config.subject("link"), own.encode())
	if err != nil {
		return leader, err
	}
	if err := json.Unmarshal(reply.Data, &leader); err != nil {
		return leader, err
	}
	if leader.Refusal != "" {
		return leader, errors.New(leader.Refusal)
	}
	return leader, nil
}
