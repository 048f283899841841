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
	// Sockets returns this node's server if it leads, nil if another does, and an error if none does.
	Sockets() (*Server, error)
	// DialSocket waits a while for a leader. Lost is closed before the connection fails with that leader's loss.
	DialSocket(ctx context.Context, peer string) (conn net.Conn, lost <-chan struct{}, err error)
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
		switch local, err := r.Leader.Sockets(); {
		case err != nil:
			_ = conn.Close() // at once, so that the client tries another node
		case local != nil:
			local.Open(r.Config.wrap(conn))
		default:
			relaying.Go(func() { r.relay(ctx, r.Config.wrap(conn)) })
		}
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
	upstream, lost, err := r.Leader.DialSocket(ctx, client.RemoteAddr().String())
	if err != nil {
		return
	}
	if options, _ := qos.NewReader().Connect(firstQoS(first)); string(first.Method) != sockwire.Connect || options.Recovery == nil {
		b.run(ctx, first, upstream, lost)
		return
	}
	// A client with recovery counts the bytes, and fails over by itself.
	_ = client.SetReadDeadline(time.Time{}) // the read reports a closed connection
	sent := bytes.NewReader(slices.Concat(first.Raw, b.reader.Rest()))
	var sending sync.WaitGroup
	sending.Go(func() {
		_, _ = io.Copy(upstream, io.MultiReader(sent, client)) // however it ends
		_ = upstream.Close()
	})
	_, _ = io.CopyBuffer(patientWriter{client, r.Config.NetworkTimeout}, upstream, make([]byte, copyBytes))
	_ = upstream.Close()
	closeGently(client)
	sending.Wait()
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
