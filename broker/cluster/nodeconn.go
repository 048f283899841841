package cluster

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// A message between two nodes has a kind of one byte, two counts of eight bytes each, and then any data.
// The first count is of what was sent before it, and the second of what its sender has taken in.
const (
	sentOffset         = 1
	takenOffset        = 9
	messageHeaderBytes = 17
)

// The kinds of message.
const (
	// dataMessage is a sign of life, too, and may be empty.
	dataMessage = 'd'
	// noticeMessage has no data, and says that its sender is about to leave.
	noticeMessage = 'n'
	lastMessage   = 'l'
)

const (
	maxPieceBytes = 32 << 10
	// windowBytes bounds what is on its way. A piece counts its bytes and pieceCost, which bounds their number too.
	windowBytes = 8 << 20
	pieceCost   = 256
)

var (
	errSilent = errors.New("it has been silent for cluster.lease")
	errGap    = errors.New("NATS has lost a message")
	errLeft   = errors.New("it has left")
)

// nodeConn is a connection between two nodes, made of plain NATS messages.
// A lost message ends it, and so does silence. Its context ends with it.
type nodeConn struct {
	context.Context
	end   context.CancelCauseFunc
	nats  *nats.Conn
	inbox *nats.Subscription
	// lease is the silence that ends the connection. Both ends go by the leader's, which is set before it runs.
	lease time.Duration
	// leaving may be set before the connection runs. When it is closed, the peer's hasNotice is set.
	leaving   <-chan struct{}
	hasNotice atomic.Bool

	mu          sync.Mutex
	peerInbox   string
	sent, taken uint64
	// peerHas is what the peer has taken in, and room tells when that may have risen.
	peerHas atomic.Uint64
	room    signal
}

// newNodeConn listens on a subject of its own, which the peer must be told.
func (n *Node) newNodeConn(ctx context.Context) (*nodeConn, error) {
	inbox, err := n.conn.SubscribeSync(n.config.subject("pipe." + rand.Text()))
	if err != nil {
		return nil, err
	}
	c := &nodeConn{nats: n.conn, inbox: inbox, lease: n.config.Lease, room: newSignal()}
	c.Context, c.end = context.WithCancelCause(ctx)
	context.AfterFunc(c, func() { _ = inbox.Unsubscribe() }) // it fails only without a connection
	return c, nil
}

// run copies bytes between local and the peer, until the connection ends. It calls ending before it closes local.
func (c *nodeConn) run(peerInbox string, local net.Conn, ending func()) {
	c.peerInbox = peerInbox
	var copying sync.WaitGroup
	copying.Go(func() { c.end(c.copyOut(local)) })
	copying.Go(func() { c.end(c.copyIn(local)) })
	copying.Go(func() {
		select {
		case <-c.leaving:
			c.send(noticeMessage, nil)
		case <-c.Done():
		}
	})
	for pause(c, heartbeatIntervalOf(c.lease)) {
		c.send(dataMessage, nil)
	}
	c.send(lastMessage, nil)
	ending()
	_ = local.Close() // it is in memory, and never fails
	copying.Wait()
}

// send publishes one message, and returns the count of all that is sent.
func (c *nodeConn) send(kind byte, piece []byte) uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	message := make([]byte, 0, messageHeaderBytes+len(piece))
	message = append(message, kind)
	message = binary.BigEndian.AppendUint64(message, c.sent)
	message = binary.BigEndian.AppendUint64(message, c.taken)
	message = append(message, piece...)
	if err := c.nats.Publish(c.peerInbox, message); err != nil {
		c.end(err)
	}
	c.sent += costOf(piece)
	return c.sent
}

func costOf(piece []byte) uint64 {
	if len(piece) == 0 {
		return 0
	}
	return uint64(len(piece) + pieceCost)
}

// copyOut sends what it reads from local, and waits while the window is full.
func (c *nodeConn) copyOut(local net.Conn) error {
	piece := make([]byte, maxPieceBytes)
	for {
		n, err := local.Read(piece)
		if err != nil {
			return err
		}
		sent := c.send(dataMessage, piece[:n])
		for sent-c.peerHas.Load() > windowBytes {
			select {
			case <-c.room:
			case <-c.Done():
				return nil
			}
		}
	}
}

// copyIn writes the peer's data to local. It tells the peer of each quarter of the window that it has taken in.
func (c *nodeConn) copyIn(local net.Conn) error {
	var taken, told uint64
	for {
		piece, err := c.receive(taken)
		if err != nil {
			return err
		}
		if len(piece) == 0 {
			continue
		}
		if _, err := local.Write(piece); err != nil {
			return err
		}
		taken += costOf(piece)
		c.mu.Lock()
		c.taken = taken
		c.mu.Unlock()
		if taken-told > windowBytes/4 {
			told = taken
			c.send(dataMessage, nil)
		}
	}
}

// receive returns the data of the next message, which must follow on what has been taken in.
func (c *nodeConn) receive(taken uint64) ([]byte, error) {
	m, err := c.inbox.NextMsg(c.lease)
	if errors.Is(err, nats.ErrTimeout) {
		return nil, errSilent
	}
	if err != nil {
		return nil, err
	}
	if len(m.Data) < messageHeaderBytes || binary.BigEndian.Uint64(m.Data[sentOffset:]) != taken {
		return nil, errGap
	}
	switch m.Data[0] {
	case lastMessage:
		return nil, errLeft
	case noticeMessage:
		c.hasNotice.Store(true)
	}
	c.peerHas.Store(binary.BigEndian.Uint64(m.Data[takenOffset:]))
	c.room.notify()
	return m.Data[messageHeaderBytes:], nil
}
