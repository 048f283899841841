package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

// runConn runs one end of a connection, and returns what reads and writes its bytes.
func runConn(t *testing.T, own, peer *nodeConn) net.Conn {
	near, far := net.Pipe()
	var running sync.WaitGroup
	running.Go(func() { own.run(peer.inbox.Subject, far, func() {}) })
	t.Cleanup(func() {
		own.end(nil)
		running.Wait()
	})
	return near
}

// newConns returns both ends of a connection, which only a test's own doing ends.
func newConns(t *testing.T) (a, b *nodeConn) {
	n := newTransferSite(t).node
	a = must(n.newNodeConn(t.Context()))
	b = must(n.newNodeConn(t.Context()))
	a.lease = time.Minute
	b.lease = time.Minute
	return a, b
}

func endsWith(t *testing.T, c *nodeConn, want error) {
	t.Helper()
	<-c.Done()
	if cause := context.Cause(c); !errors.Is(cause, want) {
		t.Errorf("the connection ends with %v, want %v", cause, want)
	}
}

func TestNodesPassMoreThanAWindowAndTellOfTheirLeaving(t *testing.T) {
	a, b := newConns(t)
	leaving := make(chan struct{})
	a.leaving = leaving
	atA := runConn(t, a, b)
	atB := runConn(t, b, a)

	sent := make([]byte, windowBytes+maxPieceBytes)
	must(rand.Read(sent))
	go func() { _, _ = atA.Write(sent) }() // the reader sees a failure
	received := make([]byte, len(sent))
	must(io.ReadFull(atB, received))
	if !bytes.Equal(received, sent) {
		t.Error("the bytes differ")
	}

	close(leaving)
	if !await(b, b.hasNotice.Load) {
		t.Errorf("no notice comes before %v", context.Cause(b))
	}
	a.end(nil)
	endsWith(t, b, errLeft)
}

func TestALostMessageEndsAConnectionBetweenNodes(t *testing.T) {
	a, b := newConns(t)
	a.sent = costOf([]byte("lost"))
	runConn(t, b, a)
	must(runConn(t, a, b).Write([]byte("next")))
	endsWith(t, b, errGap)
}

func TestSilenceEndsAConnectionBetweenNodes(t *testing.T) {
	a, b := newConns(t)
	b.lease = 30 * time.Millisecond
	runConn(t, b, a)
	endsWith(t, b, errSilent)
}
