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

// A follower has one [nodeConn] to the leader, and multiplexes its clients' connections over it with yamux.
// Each of those starts with two lines: its protocol and its peer. This file is the follower's end.

// greeting is the JSON with which a follower asks for a connection, and the leader answers.
type greeting struct {
	Node, Inbox string
	Refusal     string `json:",omitempty"`
	// Lease is as in [LeaderRoute].
	Lease time.Duration `json:",omitempty"`
	// IsLeaving is set by a node that only passes its last calls on, and no longer counts as a member that is up.
	IsLeaving bool `json:",omitempty"`
}

func (g greeting) encode() []byte {
	encoded, _ := json.Marshal(g) // strings never fail
	return encoded
}

func (c Config) greetingSubject() string { return c.subject("link") }

func multiplexing() *yamux.Config {
	c := yamux.DefaultConfig()
	c.EnableKeepAlive = false // the connection below notices a loss
	c.LogOutput = io.Discard  // and its owner tells of it
	c.MaxIncomingStreams = math.MaxInt32
	c.MaxStreamWindowSize = 4 << 20
	c.MaxMessageSize = maxPieceBytes
	return c
}

const (
	// redialInterval is the pause of a node that finds no leader. Its clients wait that long after a hand-over.
	redialInterval = 20 * time.Millisecond
	// LingerTime bounds the wait of a stopping node for the answers to its clients' last calls.
	LingerTime = 2 * time.Second
)

// Linger may follow [Node.Run]. It keeps a route to the leader, who may be the node's successor,
// for the calls that are still open. It returns when ctx ends, and after [LingerTime] at the latest.
func (n *Node) Linger(ctx context.Context) {
	if n.conn == nil { // it has never reached NATS
		return
	}
	ctx, cancel := context.WithTimeout(ctx, LingerTime)
	defer cancel()
	n.stayConnected(ctx, greeting{Node: n.config.Node, IsLeaving: true})
}

// stayConnected keeps a connection to whoever leads, until ctx ends.
func (n *Node) stayConnected(ctx context.Context, own greeting) {
	warnings := laterWarnings()
	for ctx.Err() == nil {
		err := n.connectToLeader(ctx, own)
		if err == nil {
			warnings = laterWarnings()
		} else if warnings.Allow() {
			n.log.Warn("the node finds no leader", "cause", err)
		}
		pause(ctx, redialInterval)
	}
}

// connectToLeader opens a connection, and offers it as the route. It returns nil at the end of one that has worked.
func (n *Node) connectToLeader(ctx context.Context, own greeting) error {
	conn, err := n.newNodeConn(ctx)
	if err != nil {
		return err
	}
	defer conn.end(nil)
	own.Inbox = conn.inbox.Subject
	leader, err := n.greetLeader(ctx, own)
	if err != nil {
		return err
	}
	conn.lease = cmp.Or(leader.Lease, conn.lease)

	near, far := net.Pipe()
	multiplexer, err := yamux.Client(near, multiplexing(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = multiplexer.Close() }() // it never fails
	dial := func(ctx context.Context, protocol, peer string) (net.Conn, error) {
		relayed, err := multiplexer.Open(ctx)
		if err != nil {
			return nil, err
		}
		_, err = io.WriteString(relayed, protocol+"\n"+peer+"\n")
		return relayed, err
	}
	n.routes.set(&LeaderRoute{
		Context: conn, Lease: leader.Lease, IsBrief: own.IsLeaving, Dial: dial, hasNotice: &conn.hasNotice,
	})
	n.log.Info("the node follows", "leader", leader.Node)
	conn.run(leader.Inbox, far, func() {})

	cause := context.Cause(conn)
	switch {
	case ctx.Err() != nil:
	case errors.Is(cause, errLeft):
		n.log.Info("the leader has left", "leader", leader.Node)
	default:
		n.log.Warn("the node has lost its leader", "leader", leader.Node, "cause", cause)
	}
	return nil
}

func (n *Node) greetLeader(ctx context.Context, own greeting) (greeting, error) {
	ctx, cancel := context.WithTimeout(ctx, n.config.heartbeatInterval())
	defer cancel()
	reply, err := n.conn.RequestWithContext(ctx, n.config.greetingSubject(), own.encode())
	if err != nil {
		return greeting{}, err
	}
	var leader greeting
	if err := json.Unmarshal(reply.Data, &leader); err != nil {
		return greeting{}, err
	}
	if leader.Refusal != "" {
		return greeting{}, errors.New(leader.Refusal)
	}
	return leader, nil
}
