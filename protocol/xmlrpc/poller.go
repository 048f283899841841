package xmlrpc

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const defaultAckTimeout = 30 * time.Second

var (
	errNoChannel = qos.ErrCallbackUnavailable.Errorf("there is no session with a single channel for this secret")
	errTakenOver = qos.ErrSessionLost.Errorf("another login has taken the session over")
	errNotPolled = qos.ErrCallbackUnavailable.Errorf("the client has not polled for a pingInterval")
	errNoAck     = qos.ErrCallbackUnavailable.Errorf("the client has not acknowledged within updateAckTimeout")
	errWrongAck  = qos.ErrCallbackUnavailable.Errorf("the client has acknowledged another requestId")
)

// poller is the [callback.Sender] of a client that fetches its updates.
type poller struct {
	// owner is the callback's sessionId, which tells one login from another.
	owner                    string
	pingInterval, ackTimeout time.Duration
	// avoidsNil is for the libraries that cannot read the nil of an idle poll.
	avoidsNil bool
	// batches passes updates to a waiting poll, and arrivals says that one has begun.
	batches  chan *batch
	arrivals chan struct{}
	closed   chan struct{}

	mu       sync.Mutex
	polls    int
	lastSeen time.Time
	nextID   int64
	// open is the batch that awaits its answer.
	open *batch
}

type batch struct {
	method, id string
	updates    []qos.Update
	answer     chan error
}

func newPoller(address qos.Callback) *poller {
	return &poller{
		owner: address.SessionID, pingInterval: address.PingInterval, ackTimeout: address.Duration("updateAckTimeout", defaultAckTimeout),
		avoidsNil: address.Attributes.IsTrue("emptyArrayWhenIdle"),
		batches:   make(chan *batch), arrivals: make(chan struct{}, 1), closed: make(chan struct{}),
		lastSeen: time.Now(),
	}
}

// successorOf returns a poller whose ids differ from those of an earlier leader's, which the client may still answer.
func successorOf(address qos.Callback) callback.Sender {
	p := newPoller(address)
	p.nextID = time.Now().UnixMicro()
	return p
}

// after returns a channel that never fires for zero or less.
func after(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return time.After(d)
}

// patience returns whether a poll is waiting, and how long the client may stay away.
func (p *poller) patience() (polling bool, left time.Duration, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.polls > 0 || p.pingInterval == 0 {
		return p.polls > 0, p.pingInterval, nil
	}
	if left = p.pingInterval - time.Since(p.lastSeen); left <= 0 {
		err = errNotPolled
	}
	return false, left, err
}

func (p *poller) Ping(context.Context) error {
	_, _, err := p.patience()
	return err
}

func (p *poller) Ready(ctx context.Context) error { return p.await(ctx, nil) }

// await waits for a poll, and hands it the batch if there is one.
func (p *poller) await(ctx context.Context, b *batch) error {
	var batches chan *batch
	if b != nil {
		batches = p.batches
	}
	for {
		polling, left, err := p.patience()
		if err != nil || polling && b == nil {
			return err
		}
		select {
		case batches <- b:
			return nil
		case <-p.arrivals:
		case <-after(left):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (p *poller) Send(ctx context.Context, updates []qos.Update, oneway bool) error {
	b := &batch{method: updateMethod(oneway), updates: slices.Clone(updates), answer: make(chan error, 1)}
	p.mu.Lock()
	b.id, p.open = strconv.FormatInt(p.nextID, 10), b
	p.nextID++
	p.mu.Unlock()
	defer p.takeOpen()
	if err := p.await(ctx, b); err != nil || oneway {
		return err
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

func (p *poller) takeOpen() (b *batch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	b, p.open = p.open, nil
	return b
}

func (p *poller) Close() { close(p.closed) }

// seen notes a call of the client, and counts the polls that wait.
func (p *poller) seen(polls int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.polls, p.lastSeen = p.polls+polls, time.Now()
}

// poll returns nil if nothing comes in time. A negative wait is as long as possible.
func (p *poller) poll(ctx context.Context, s *broker.Session, wait time.Duration) *batch {
	if half := p.pingInterval / 2; half > 0 && (wait < 0 || wait > half) {
		wait = half
	} else if wait == 0 {
		wait = time.Millisecond // time for the queue to notice
	}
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
	case <-after(wait):
	case <-p.closed:
	case <-ctx.Done():
	}
	return nil
}

// poller finds the poller of a secret. An owner, if given, must be that of the present login.
func (r *request) poller(secret string, owner arguments) (*broker.Session, *poller, error) {
	s, err := r.Broker.Session(secret)
	if err != nil {
		return nil, nil, errNoChannel
	}
	if s.Sender() == nil {
		s.ResumePolling(successorOf)
	}
	sender := s.Sender()
	switch p, polls := sender.(*poller); {
	case polls && (len(owner) == 0 || owner.text(0) == p.owner):
		return s, p, nil
	case sender != nil && len(owner) > 0:
		return nil, nil, errTakenOver
	default:
		return nil, nil, errNoChannel
	}
}

func updateRequest(r *request, args arguments) (any, error) {
	s, p, err := r.poller(args.text(0), args[3:])
	if err != nil {
		return nil, err
	}
	millis, err := strconv.ParseInt(strings.TrimSpace(args.text(1)), 10, 64)
	if err != nil {
		return nil, qos.ErrIllegalArgument.Errorf("waitMillis is a whole number, not %.40q", args.text(1))
	}
	if b := p.poll(r.ctx, s, qos.Millis(millis)); b != nil {
		return []any{b.method, b.id, unitList(b.updates, args.text(2) == "true")}, nil
	}
	if p.avoidsNil {
		return []any{}, nil
	}
	return nil, nil
}

func updateAck(r *request, args arguments) (any, error) {
	_, p, err := r.poller(args.text(0), args[4:])
	if err != nil {
		return nil, err
	}
	p.seen(0)
	switch b := p.takeOpen(); {
	case b == nil: // the answer is late, and the updates will come again
	case b.id != args.text(1):
		b.answer <- errWrongAck
	case args.text(3) != "":
		b.answer <- qos.ParseException(args.text(3), qos.ErrUpdate)
	default:
		b.answer <- nil
	}
	return "", nil
}

func shutdownCallback(_ *request, s *broker.Session, _ arguments) (any, error) {
	if p, polls := s.Sender().(*poller); polls {
		s.StopCallback(p)
	}
	return "", nil
}
