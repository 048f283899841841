package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net"

	"github.com/libp2p/go-yamux/v5"
)

// A link is a pipe from a follower to the leader, with a stream for each relayed
// connection. A stream starts with two lines: its protocol and its peer.

// greeting is the JSON of the request for a link, and of its answer.
type greeting struct {
	Node, Inbox string
	Refusal     string `json:",omitempty"`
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

// keepLinked keeps a link to whoever leads, until ctx ends.
func (n *Node) keepLinked(ctx context.Context) {
	for reports := laterReports(); ctx.Err() == nil; pause(ctx, pollInterval) {
		if err := n.link(ctx); err == nil {
			reports = laterReports()
		} else if reports.Allow() {
			n.log.Warn("the node finds no leader", "cause", err)
		}
	}
}

// link returns nil at the end of a link that has worked.
func (n *Node) link(ctx context.Context) error {
	p, err := n.newPipe(ctx)
	if err != nil {
		return err
	}
	defer p.end(nil)
	asking, cancel := context.WithTimeout(ctx, n.config.beat())
	defer cancel()
	reply, err := n.conn.RequestWithContext(asking, n.config.subject("link"), greeting{Node: n.config.Node, Inbox: p.inbox.Subject}.encode())
	if err != nil {
		return err
	}
	var leader greeting
	if err := json.Unmarshal(reply.Data, &leader); err != nil || leader.Refusal != "" {
		return cmp.Or(err, errors.New(leader.Refusal))
	}
	near, far := net.Pipe()
	streams, err := yamux.Client(near, multiplexing(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = streams.Close() }() // it never fails
	n.setWay(&Way{Context: p, Dial: func(ctx context.Context, protocol, peer string) (net.Conn, error) {
		stream, err := streams.Open(ctx)
		if err == nil {
			_, err = io.WriteString(stream, protocol+"\n"+peer+"\n")
		}
		return stream, err
	}})
	n.log.Info("the node follows", "leader", leader.Node)
	if p.run(leader.Inbox, far, func() {}); ctx.Err() == nil {
		n.log.Warn("the node has lost its leader", "leader", leader.Node, "cause", context.Cause(p))
	}
	return nil
}
