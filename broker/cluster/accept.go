package cluster

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"sync"

	"github.com/libp2p/go-yamux/v5"
	"github.com/nats-io/nats.go"
)

// acceptor is the leader's end of the followers' connections.
type acceptor struct {
	stack   Stack
	running sync.WaitGroup
	// connected has the names of the nodes, with the leader's own.
	connected sync.Map
}

// acceptNodes lets all nodes reach the stack, until stop is called, which waits for their connections to end.
func (t *term) acceptNodes(stack Stack) (stop func(), err error) {
	n := t.node
	if err := t.beginServing(); err != nil {
		return nil, err
	}
	greetings, err := n.conn.SubscribeSync(n.config.greetingSubject())
	if err != nil {
		return nil, err
	}
	a := &t.acceptor
	a.stack = stack
	a.connected.Store(n.config.Node, true)
	ctx, cancel := context.WithCancel(context.Background())
	a.running.Go(func() { t.answerGreetings(ctx, greetings) })
	n.routes.set(&LeaderRoute{Context: t, Local: stack, Lease: n.config.Lease, Dial: a.dialLocally})
	return func() {
		cancel()
		a.running.Wait()
	}, nil
}

// dialLocally is for the clients that this node has relayed before it became the leader.
func (a *acceptor) dialLocally(_ context.Context, protocol, peer string) (net.Conn, error) {
	near, far := net.Pipe()
	a.stack.Accept(protocol, relayedConn{far, peer})
	return near, nil
}

// answerGreetings admits followers until the term ends. Their connections last until ctx ends.
func (t *term) answerGreetings(ctx context.Context, greetings *nats.Subscription) {
	defer func() { _ = greetings.Unsubscribe() }() // it fails only without a connection
	for {
		request, err := greetings.NextMsgWithContext(t)
		if t.Err() != nil || ctx.Err() != nil {
			return
		}
		if err != nil {
			pause(t, pollInterval)
			continue
		}
		t.admit(ctx, request)
	}
}

// admit answers one greeting. It ignores failures, since a follower that gets no answer asks again.
func (t *term) admit(ctx context.Context, request *nats.Msg) {
	n := t.node
	var follower greeting
	if err := json.Unmarshal(request.Data, &follower); err != nil {
		return
	}
	conn, err := n.newNodeConn(ctx)
	if err != nil {
		return
	}
	if !follower.IsLeaving && !t.acceptor.reserveName(follower.Node) {
		conn.end(nil)
		refusal := "the cluster has a node named " + follower.Node + "; give each its own cluster.node.id"
		_ = request.Respond(greeting{Refusal: refusal}.encode())
		return
	}
	_ = request.Respond(greeting{Node: n.config.Node, Inbox: conn.inbox.Subject, Lease: n.config.Lease}.encode())
	t.acceptor.running.Go(func() { t.serveFollower(ctx, conn, follower) })
}

// reserveName reports false if a node of that name is connected already.
func (a *acceptor) reserveName(node string) bool {
	_, isTaken := a.connected.LoadOrStore(node, true)
	return !isTaken
}

// serveFollower serves a follower's connection, and tells the broker of its coming and going.
func (t *term) serveFollower(ctx context.Context, conn *nodeConn, follower greeting) {
	a := &t.acceptor
	// Once the term is over, the follower keeps new connections for the next leader.
	conn.leaving = t.Done()
	if follower.IsLeaving {
		a.demultiplex(conn, follower.Inbox, func() {})
		return
	}
	defer a.connected.Delete(follower.Node)
	b := a.stack.Broker()
	b.NodeJoined(follower.Node)
	t.node.log.Info("a node has joined", "node", follower.Node)
	a.demultiplex(conn, follower.Inbox, func() { b.NodeLost(follower.Node) })
	if ctx.Err() == nil {
		t.node.log.Warn("a node is lost", "node", follower.Node, "cause", context.Cause(conn))
	}
}

// demultiplex accepts the connections that a follower relays, until conn ends. It calls ending before they fail.
func (a *acceptor) demultiplex(conn *nodeConn, inbox string, ending func()) {
	near, far := net.Pipe()
	multiplexer, _ := yamux.Server(near, multiplexing(), nil) // the settings are valid
	defer func() { _ = multiplexer.Close() }()
	a.running.Go(func() {
		for {
			relayed, err := multiplexer.Accept()
			if err != nil {
				return
			}
			a.running.Go(func() { a.accept(relayed) })
		}
	})
	conn.run(inbox, far, ending)
}

// accept reads the two lines that start a relayed connection, and gives it to the stack.
func (a *acceptor) accept(conn net.Conn) {
	protocol, protocolErr := readLine(conn)
	peer, peerErr := readLine(conn)
	if protocolErr != nil || peerErr != nil {
		_ = conn.Close() // its node is lost
		return
	}
	a.stack.Accept(protocol, relayedConn{conn, peer})
}

const maxLineBytes = 512

// readLine returns a line without its end, and reads nothing past it.
func readLine(from io.Reader) (string, error) {
	line := make([]byte, maxLineBytes)
	for i := range line {
		if _, err := io.ReadFull(from, line[i:i+1]); err != nil {
			return "", err
		}
		if line[i] == '\n' {
			return string(line[:i]), nil
		}
	}
	return "", io.ErrShortBuffer
}

// relayedConn is a connection whose remote address is the name of a peer.
type relayedConn struct {
	net.Conn
	peer string
}

func (c relayedConn) RemoteAddr() net.Addr { return peerAddr(c.peer) }

// CloseWrite closes the connection's sending half, or all of it if it has no halves.
func (c relayedConn) CloseWrite() error {
	if multiplexed, hasHalves := c.Conn.(*yamux.Stream); hasHalves {
		return multiplexed.CloseWrite()
	}
	return c.Close()
}

type peerAddr string

func (peerAddr) Network() string  { return "relay" }
func (a peerAddr) String() string { return string(a) }
