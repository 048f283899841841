package xmlrpc

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const defaultAckTimeout = 30 * time.Second

var (
	errNoPoller  = qos.ErrCallbackUnavailable.Errorf("there is no session with a single channel for this secret")
	errTakenOver = qos.ErrSessionLost.Errorf("another login has taken the session over")
	errNotPolled = qos.ErrCallbackUnavailable.Errorf("the client has not polled for a pingInterval")
	errNoAck     = qos.ErrCallbackUnavailable.Errorf("the client has not acknowledged within updateAckTimeout")
	errWrongAck  = qos.ErrCallbackUnavailable.Errorf("the client has acknowledged another requestId")
)

// poller is the [callback.Sender] of a client that fetches its updates. The queue's goroutine offers a batch, a waiting
// updateRequest takes it, and a later updateAckOrException answers it. A poll counts as the answer to a ping.
type poller struct {
	// owner is the callback's sessionId, which tells one login from another.
	owner                    string
	pingInterval, ackTimeout time.Duration
	// avoidsNil is set for a library that cannot read the nil of an idle poll.
	avoidsNil bool
	// batches passes updates to a waiting poll, and arrivals says that one has begun.
	batches  chan *batch
	arrivals chan struct{}
	closed   chan struct{}

	mu sync.Mutex
	// polls counts the requests that are waiting.
	polls    int
	lastSeen time.Time
	nextID   int64
	// open is the batch that awaits its answer.
	open *batch
}

// batch is the updates that one poll gets.
type batch struct {
	method, id string
	updates    []qos.Update
	answer     chan error
}

func newPoller(address qos.Callback) *poller {
	return &poller{
		owner:        address.SessionID,
		pingInterval: address.PingInterval,
		ackTimeout:   address.Duration("updateAckTimeout", defaultAckTimeout),
		avoidsNil:    address.Attributes.IsTrue("emptyArrayWhenIdle"),
		batches:      make(chan *batch),
		arrivals:     make(chan struct{}, 1),
		closed:       make(chan struct{}),
		lastSeen:     time.Now(),
	}
}

// successorOf returns a poller for a session that has polled at an earlier leader.
// Its ids differ from those of that leader, which the client may still answer.
func successorOf(address qos.Callback) callback.Sender {
	p := newPoller(address)
	p.nextID = time.Now().UnixMicro()
	return p
}

// after is [time.After], except that it never fires for zero or less.
func after(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return time.After(d)
}

// presence reports whether a poll is waiting, and how much longer the client may stay away, with 0 for any time.
// It fails if the client has been away too long.
func (p *poller) presence() (isPolling bool, left time.Duration, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	isPolling = p.polls > 0
	if isPolling || p.pingInterval == 0 {
		return isPolling, p.pingInterval, nil
	}
	left = p.pingInterval - time.Since(p.lastSeen)
	if left <= 0 {
		return false, 0, errNotPolled
	}
	return false, left, nil
}

func (p *poller) Ping(context.Context) error {
	_, _, err := p.presence()
	return err
}

// Ready waits until a poll does.
func (p *poller) Ready(ctx context.Context) error {
	for {
		isPolling, left, err := p.presence()
		if err != nil || isPolling {
			return err
		}
		select {
		case <-p.arrivals:
		case <-after(left):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// offer waits until a poll has taken the batch.
func (p *poller) offer(ctx context.Context, b *batch) error {
	for {
		_, left, err := p.presence()
		if err != nil {
			return err
		}
		select {
		case p.batches <- b:
			return nil
		case <-p.arrivals:
		case <-after(left):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (p *poller) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	b := p.openBatch(updates, oneway)
	defer p.takeOpen()
	if err := p.offer(ctx, b); err != nil {
		return err
	}
	if oneway {
		return nil
	}
	select {
	case err := <-b.answer:
		return err
	case <-after(p.ackTimeout):
		return errNoAck
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *poller) openBatch(updates []qos.Update, oneway bool) *batch {
	b := &batch{method: updateMethod(oneway), updates: slices.Clone(updates), answer: make(chan error, 1)}
	p.mu.Lock()
	defer p.mu.Unlock()
	b.id = strconv.FormatInt(p.nextID, 10)
	p.nextID++
	p.open = b
	return b
}

// takeOpen returns the batch that awaits its answer, or nil. Only one caller gets it.
func (p *poller) takeOpen() *batch {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.open
	p.open = nil
	return b
}

func (p *poller) Close() { close(p.closed) }

// seen notes a call of the client, which changes the number of waiting polls by so much.
func (p *poller) seen(change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.polls += change
	p.lastSeen = time.Now()
}

// poll waits for a batch, and returns nil if none comes in time.
func (p *poller) poll(ctx context.Context, s *broker.Session, wait time.Duration) *batch {
	p.seen(1)
	defer p.seen(-1)
	s.CallbackFound(p)
	broker.GiveWaitNotice(ctx)
	select {
	case p.arrivals <- struct{}{}:
	default:
	}
	select {
	case b := <-p.batches:
		return b
	case <-after(p.limitWait(wait)):
	case <-p.closed:
	case <-ctx.Done():
	}
	return nil
}

// limitWait returns how long a poll waits. Less than zero asks for as long as possible, which is half a pingInterval.
func (p *poller) limitWait(asked time.Duration) time.Duration {
	if asked == 0 {
		return time.Millisecond // time for the queue to notice
	}
	longest := p.pingInterval / 2
	if longest <= 0 {
		return asked
	}
	if asked < 0 {
		return longest
	}
	return min(asked, longest)
}

// answer passes on how the client has taken the batch with that id. A failure is the text of an exception, or "".
func (p *poller) answer(id, failure string) {
	p.seen(0)
	b := p.takeOpen()
	switch {
	case b == nil: // the answer is late, and the updates will come again
	case b.id != id:
		b.answer <- errWrongAck
	case failure != "":
		b.answer <- qos.ParseException(failure, qos.ErrUpdate)
	default:
		b.answer <- nil
	}
}
