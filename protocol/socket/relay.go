package socket

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// Leader is the way from a node of a cluster to the one that runs the broker.
type Leader interface {
	// Sockets returns this node's server if it leads, and else nil.
	Sockets() *Server
	// DialSocket waits a while for a leader, which may be this node.
	DialSocket(ctx context.Context, peer string) (Upstream, error)
}

// Upstream is a connection to one leader.
type Upstream struct {
	net.Conn
	// Lost is closed when that leader is, and before the connection fails with its loss.
	Lost <-chan struct{}
	// Lease is the cluster's, and 0 if the leader is of a version that cannot tell a repeated call.
	Lease time.Duration
}

// Relay accepts the SOCKET connections of a node of a cluster.
type Relay struct {
	acceptor
	Leader Leader
	Config Config
	Node   string
	Log    *slog.Logger
}

// Serve accepts connections until the listener is closed, and then ends those that it relays.
func (r *Relay) Serve(listener net.Listener) error {
	var relaying sync.WaitGroup
	defer relaying.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	return r.accept(listener, r.Log, func(conn net.Conn) {
		if local := r.Leader.Sockets(); local != nil {
			local.Open(conn)
			return
		}
		relaying.Go(func() { r.relay(ctx, conn) })
	})
}

// Stop closes the listeners.
func (r *Relay) Stop() { r.stop() }

func (r *Relay) relay(ctx context.Context, client net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = client.Close() }) // nothing depends on how that goes
	b := newBridge(r, client)
	first, err := b.reader.Next()
	if err != nil {
		return
	}
	options, _ := qos.NewReader().Connect(firstQoS(first)) // the leader tells of any error
	if string(first.Method) == sockwire.Connect && options.Recovery != nil {
		r.copy(ctx, client, slices.Concat(first.Raw, b.reader.Rest()))
		return
	}
	b.run(ctx, first)
}

// copy passes the bytes of a client with recovery, which counts them and fails over by itself. Some have been read already.
func (r *Relay) copy(ctx context.Context, client net.Conn, read []byte) {
	_ = client.SetReadDeadline(time.Time{}) // the read reports a closed connection
	var sending sync.WaitGroup
	defer sending.Wait()
	defer closeGently(client)

	// A client that tires of the wait for a leader logs in elsewhere. This login must not follow, and take its session back.
	waiting, giveUp := context.WithCancel(ctx)
	defer giveUp()
	greeted := make(chan net.Conn, 1)
	defer close(greeted)
	sending.Go(func() { sendRest(client, greeted, giveUp) })
	upstream, err := r.Leader.DialSocket(waiting, client.RemoteAddr().String())
	if err != nil {
		return
	}
	defer func() { _ = upstream.Close() }() // at worst it is closed already
	_, _ = upstream.Write(read)             // whoever reads it sees a failure
	greeted <- upstream.Conn
	_, _ = io.CopyBuffer(patientWriter{client, r.Config.NetworkTimeout}, upstream, make([]byte, copyBytes))
}

// sendRest copies a client's bytes to the connection that has got its first ones, if any does.
// It calls gone if the client closes before it sends more.
func sendRest(client net.Conn, greeted <-chan net.Conn, gone func()) {
	next := make([]byte, 1)
	n, err := client.Read(next)
	if err != nil {
		gone()
	}
	upstream := <-greeted
	if upstream == nil {
		return
	}
	_, _ = io.Copy(upstream, io.MultiReader(bytes.NewReader(next[:n]), client)) // however it ends
	// A connection that is closed with bytes unread is reset, and its client may miss the leader's last words.
	_, _ = io.Copy(io.Discard, client)
	_ = upstream.Close()
}

const (
	// copyBytes is what an idle relayed connection holds.
	copyBytes = 16 << 10
	// lingering is how long a client has to read the last frames and close.
	lingering = time.Second
)

// closeGently ends the reading of a connection soon. Closing it outright could reset it, and lose the last frames.
func closeGently(conn net.Conn) {
	if half, canHalf := conn.(interface{ CloseWrite() error }); canHalf {
		_ = half.CloseWrite() // else the client learns of the end a little later
	}
	time.AfterFunc(lingering, func() { _ = conn.Close() })
}

// patientWriter gives up on a peer that does not read.
type patientWriter struct {
	conn    net.Conn
	timeout time.Duration
}

func (w patientWriter) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, 1<<20) {
		_ = w.conn.SetWriteDeadline(time.Now().Add(w.timeout)) // the write reports a closed connection
		n, err := w.conn.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
