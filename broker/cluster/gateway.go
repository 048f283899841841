package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net"
	"sync"

	"github.com/libp2p/go-yamux/v5"
	"github.com/nats-io/nats.go"
)

// Host is the leader's broker, as its links see it.
type Host interface {
	NodeJoined(name string)
	// NodeLost comes before the node's connections fail.
	NodeLost(name string)
	// Accept takes a relayed connection.
	Accept(protocol string, conn net.Conn)
}

// gateway is the leader's end of all links.
type gateway struct {
	host    Host
	running sync.WaitGroup
	// linked has the names of the nodes.
	linked sync.Map
}

// Serve lets all nodes reach the host, until stop is called, which waits for their links to end.
func (t *Term) Serve(host Host) (stop func(), err error) {
	n, g := t.node, &t.gateway
	if err := t.beginServing(); err != nil {
		return nil, err
	}
	requests, err := n.conn.SubscribeSync(n.config.subject("link"))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	g.host = host
	g.linked.Store(n.config.Node, true)
	g.running.Go(func() {
		defer func() { _ = requests.Unsubscribe() }() // it fails only without a connection
		for m, err := requests.NextMsgWithContext(t); t.Err() == nil && ctx.Err() == nil; m, err = requests.NextMsgWithContext(t) {
			if err == nil {
				t.admit(ctx, m)
			} else {
				pause(t, pollInterval)
			}
		}
	})
	n.setWay(&Way{Context: t, IsLocal: true, Lease: n.config.Lease, Dial: func(_ context.Context, protocol, peer string) (net.Conn, error) {
		near, far := net.Pipe()
		host.Accept(protocol, relayed{far, peer})
		return near, nil
	}})
	return func() { cancel(); g.running.Wait() }, nil
}

func (t *Term) admit(ctx context.Context, request *nats.Msg) {
	n, g := t.node, &t.gateway
	var follower greeting
	if json.Unmarshal(request.Data, &follower) != nil {
		return
	}
	p, err := n.newPipe(ctx)
	if err != nil {
		return
	}
	// A follower that gets no answer asks again.
	if !follower.IsLeaving && !g.list(follower.Node) {
		p.end(nil)
		_ = request.Respond(greeting{Refusal: "the cluster has a node named " + follower.Node + "; give each its own cluster.node.id"}.encode())
		return
	}
	_ = request.Respond(greeting{Node: n.config.Node, Inbox: p.inbox.Subject, Lease: n.config.Lease}.encode())
	g.running.Go(func() {
		if follower.IsLeaving {
			t.serveLink(p, follower.Inbox, func() {})
			return
		}
		defer g.linked.Delete(follower.Node)
		g.host.NodeJoined(follower.Node)
		n.log.Info("a node has joined", "node", follower.Node)
		t.serveLink(p, follower.Inbox, func() { g.host.NodeLost(follower.Node) })
		if ctx.Err() == nil {
			n.log.Warn("a node is lost", "node", follower.Node, "cause", context.Cause(p))
		}
	})
}

// list reports false if a node of that name is linked already.
func (g *gateway) list(node string) bool {
	_, isTaken := g.linked.LoadOrStore(node, true)
	return !isTaken
}

// serveLink accepts the connections of a link until that ends. It calls ending before they fail.
func (t *Term) serveLink(p *pipe, inbox string, ending func()) {
	g := &t.gateway
	near, far := net.Pipe()
	streams, _ := yamux.Server(near, multiplexing(), nil) // the settings are valid
	defer func() { _ = streams.Close() }()
	// Once the term is over, the follower keeps new connections for the next leader.
	p.leaving = t.Done()
	g.running.Go(func() {
		for stream, err := streams.Accept(); err == nil; stream, err = streams.Accept() {
			g.running.Go(func() { g.accept(stream) })
		}
	})
	p.run(inbox, far, ending)
}

func (g *gateway) accept(stream net.Conn) {
	protocol, protocolErr := readLine(stream)
	peer, peerErr := readLine(stream)
	if cmp.Or(protocolErr, peerErr) != nil {
		_ = stream.Close() // its link has ended
		return
	}
	g.host.Accept(protocol, relayed{stream, peer})
}

const maxLineBytes = 512

// readLine reads nothing past the line.
func readLine(from io.Reader) (string, error) {
	line := make([]byte, maxLineBytes)
	for i := range line {
		if _, err := io.ReadFull(from, line[i:i+1]); err != nil || line[i] == '\n' {
			return string(line[:i]), err
		}
	}
	return "", io.ErrShortBuffer
}

// relayed is a connection whose remote address is the name of a peer.
type relayed struct {
	net.Conn
	peer string
}

func (c relayed) RemoteAddr() net.Addr { return c }
func (c relayed) Network() string      { return "relay" }
func (c relayed) String() string       { return c.peer }

// CloseWrite closes it all if it cannot close half.
func (c relayed) CloseWrite() error {
	if stream, isStream := c.Conn.(*yamux.Stream); isStream {
		return stream.CloseWrite()
	}
	return c.Close()
}
