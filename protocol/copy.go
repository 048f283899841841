package protocol

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// copyBytes is what an idle relayed connection holds.
	copyBytes = 16 << 10
	// lingerTime is how long a client has to read the last bytes and close.
	lingerTime = time.Second
)

// Copy passes bytes between a client and one leader, until either is gone or ends its sending.
// The leader first gets head, which the caller has read from the client already.
func Copy(ctx context.Context, env RelayEnv, client net.Conn, head []byte) {
	_ = client.SetReadDeadline(time.Time{}) // the read reports a closed connection
	var sending sync.WaitGroup
	defer sending.Wait()
	defer CloseGently(client)

	// A client that tires of the wait for a leader logs in elsewhere.
	// The login in head must not follow, and take its session back.
	waiting, giveUp := context.WithCancel(ctx)
	defer giveUp()
	dialled := make(chan net.Conn, 1)
	defer close(dialled)
	sending.Go(func() { sendRest(client, dialled, giveUp) })

	upstream, err := env.Cluster.DialFor(waiting, client.RemoteAddr())
	if err != nil {
		return
	}
	defer func() { _ = upstream.Close() }() // at worst it is closed already
	if len(head) > 0 {
		_, _ = upstream.Write(head) // whoever reads it sees a failure
	}
	dialled <- upstream.Conn
	toClient := DeadlineWriter{Conn: client, Timeout: env.Channel.NetworkTimeout}
	_, _ = io.CopyBuffer(toClient, upstream, make([]byte, copyBytes))
}

// sendRest copies a client's bytes to the leader, if one is dialled.
// It calls gone if the client closes before it sends more.
func sendRest(client net.Conn, dialled <-chan net.Conn, gone func()) {
	next := make([]byte, 1)
	n, err := client.Read(next)
	if err != nil {
		gone()
	}
	upstream := <-dialled
	if upstream == nil {
		return
	}
	_, _ = io.Copy(upstream, io.MultiReader(bytes.NewReader(next[:n]), client)) // however it ends
	// A connection that is closed with bytes unread is reset, and its client may miss the leader's last words.
	_, _ = io.Copy(io.Discard, client)
	_ = upstream.Close()
}

// CloseGently ends the writing to a connection now, and its reading soon.
// Closing it outright could reset it, and lose the last bytes.
func CloseGently(conn net.Conn) {
	if half, hasHalves := conn.(interface{ CloseWrite() error }); hasHalves {
		_ = half.CloseWrite() // else the client learns of the end a little later
	}
	time.AfterFunc(lingerTime, func() { _ = conn.Close() })
}

// DeadlineWriter writes to a connection, and gives up on a peer that does not read.
type DeadlineWriter struct {
	Conn net.Conn
	// Timeout is for each MiB.
	Timeout time.Duration
}

func (w DeadlineWriter) Write(data []byte) (int, error) {
	written := 0
	for part := range slices.Chunk(data, 1<<20) {
		_ = w.Conn.SetWriteDeadline(time.Now().Add(w.Timeout)) // the write reports a closed connection
		n, err := w.Conn.Write(part)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
