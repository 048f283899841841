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

// A message of a pipe has a kind, the count of what was sent before it, the count of
// what its sender has taken in, and then any bytes.
const (
	dataMessage, lastMessage = 'd', 'l'
	// noticeMessage has no bytes, and says that its sender is about to leave.
	noticeMessage   = 'n'
	pipeHeaderBytes = 17
	maxPieceBytes   = 32 << 10
	// A piece counts its bytes and pieceCost, so windowBytes bounds the number on their way too.
	pieceCost   = 256
	windowBytes = 8 << 20
)

var (
	errSilent = errors.New("it has been silent for cluster.lease")
	errGap    = errors.New("NATS has lost a message")
	errLeft   = errors.New("it has left")
)

// pipe is a connection between two nodes, made of plain NATS messages. These may
// be lost, which ends it, as silence does. Its context ends with it.
type pipe struct {
	context.Context
	end  context.CancelCauseFunc
	conn *nats.Conn
	// lease is the silence that ends the pipe. Both ends go by the leader's, which is set before the pipe runs.
	lease time.Duration
	inbox *nats.Subscription
	// leaving may be set before the pipe runs. When it is closed, the peer's hasNotice is set.
	leaving   <-chan struct{}
	hasNotice atomic.Bool

	mu          sync.Mutex
	to          string
	sent, taken uint64
	// peerHas is what the peer has taken in, and room is signalled when that rises.
	peerHas atomic.Uint64
	room    chan struct{}
}

// newPipe listens on a subject of its own, which the peer must be told.
func (n *Node) newPipe(ctx context.Context) (_ *pipe, err error) {
	p := &pipe{conn: n.conn, lease: n.config.Lease, room: make(chan struct{}, 1)}
	if p.inbox, err = n.conn.SubscribeSync(n.config.subject("pipe." + rand.Text())); err != nil {
		return nil, err
	}
	p.Context, p.end = context.WithCancelCause(ctx)
	context.AfterFunc(p, func() { _ = p.inbox.Unsubscribe() }) // it fails only without a connection
	return p, nil
}

// run carries bytes between far and the peer, until the pipe ends. It calls ending before it closes far.
func (p *pipe) run(to string, far net.Conn, ending func()) {
	var pumps sync.WaitGroup
	p.to = to
	pumps.Go(func() { p.end(p.pumpOut(far)) })
	pumps.Go(func() { p.end(p.pumpIn(far)) })
	pumps.Go(func() {
		select {
		case <-p.leaving:
			p.send(noticeMessage, nil)
		case <-p.Done():
		}
	})
	for pause(p, beatOf(p.lease)) {
		p.send(dataMessage, nil)
	}
	p.send(lastMessage, nil)
	ending()
	_ = far.Close() // a pipe's never fails
	pumps.Wait()
}

// send returns the count of all that is sent.
func (p *pipe) send(kind byte, piece []byte) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	message := append(make([]byte, 0, pipeHeaderBytes+len(piece)), kind)
	message = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(message, p.sent), p.taken)
	if err := p.conn.Publish(p.to, append(message, piece...)); err != nil {
		p.end(err)
	}
	p.sent += costOf(piece)
	return p.sent
}

func costOf(piece []byte) uint64 {
	if len(piece) == 0 {
		return 0
	}
	return uint64(len(piece) + pieceCost)
}

func (p *pipe) pumpOut(far net.Conn) error {
	for piece := make([]byte, maxPieceBytes); ; {
		n, err := far.Read(piece)
		if err != nil {
			return err
		}
		for sent := p.send(dataMessage, piece[:n]); sent-p.peerHas.Load() > windowBytes; {
			select {
			case <-p.room:
			case <-p.Done():
				return nil
			}
		}
	}
}

func (p *pipe) pumpIn(far net.Conn) error {
	for taken, told := uint64(0), uint64(0); ; {
		m, err := p.inbox.NextMsg(p.lease)
		switch {
		case errors.Is(err, nats.ErrTimeout):
			return errSilent
		case err != nil:
			return err
		case len(m.Data) < pipeHeaderBytes || binary.BigEndian.Uint64(m.Data[1:]) != taken:
			return errGap
		case m.Data[0] == lastMessage:
			return errLeft
		case m.Data[0] == noticeMessage:
			p.hasNotice.Store(true)
		}
		p.peerHas.Store(binary.BigEndian.Uint64(m.Data[9:]))
		select {
		case p.room <- struct{}{}:
		default:
		}
		piece := m.Data[pipeHeaderBytes:]
		if len(piece) == 0 {
			continue
		} else if _, err := far.Write(piece); err != nil {
			return err
		}
		p.mu.Lock()
		taken += costOf(piece)
		p.taken = taken
		p.mu.Unlock()
		if taken-told > windowBytes/4 {
			told = taken
			p.send(dataMessage, nil)
		}
	}
}
