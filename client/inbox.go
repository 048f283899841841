package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/qos"
)

// Message is what a subscription or a get receives: Key, Content and QoS as
// published, with Sender, Received, Initial and Redeliver. QoS.State.ID is
// [qos.StateErased] in the notice that a topic is gone.
type Message = qos.Update

const (
	// maxInboxBytes is reached only by oneway updates without recovery, which
	// the broker sends whether they are handled or not.
	maxInboxBytes = 256 << 20
)

// batch is the updates of one call of the broker.
type batch struct {
	messages []Message
	size     int
	number   int64
	// done acknowledges them.
	done func()
}

// inbox runs the handlers: one at a time, in order, and never on the goroutine
// that reads the connection, so that a handler may make calls.
type inbox struct {
	session *Session
	heirs   heirs
	// adopted has the ids of the strays whose updates go to an heir. It belongs to the goroutine.
	adopted map[string]bool

	mu      sync.Mutex
	batches deque.Deque[batch]
	bytes   int
	// idle is nil unless the goroutine runs, and is closed when it ends.
	idle     chan struct{}
	handlers map[string]func(Message)
	// ended has the ids that a resumed session has unsubscribed from.
	ended map[string]bool
	// received counts the batches. Until those are handled, staleUpTo has the count at which
	// each subscription has ended, whose id a new one may have by then.
	received   int64
	staleUpTo  map[string]int64
	subscribed chan struct{}
}

func (in *inbox) init(s *Session) {
	in.session, in.handlers, in.ended = s, make(map[string]func(Message)), make(map[string]bool)
	in.subscribed, in.staleUpTo = make(chan struct{}, 1), make(map[string]int64)
	in.adopted = make(map[string]bool)
}

func (in *inbox) put(b batch) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.bytes > maxInboxBytes {
		return qos.ErrSessionLost.Errorf("the handlers are %d bytes of oneway updates behind", in.bytes)
	}
	in.received++
	b.number = in.received
	in.batches.PushBack(b)
	if in.bytes += b.size; in.idle == nil {
		in.idle = make(chan struct{})
		go in.run()
	}
	return nil
}

// run ends when nothing waits. What has come is handled even if the session has failed.
func (in *inbox) run() {
	_ = in.session.loggedIn(context.Background()) // handlerFor sees a failure too
	ready := true
	for b, ok := in.next(); ok; b, ok = in.next() {
		for _, m := range b.messages {
			handler := in.handlerFor(m, b.number)
			if ready = ready && handler != nil && !errors.Is(in.session.Err(), ErrClosed); ready {
				handler(m)
			}
		}
		if ready {
			b.done()
		}
	}
}

func (in *inbox) next() (batch, bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.batches.Len() == 0 || in.session.closing.Load() {
		close(in.idle)
		in.idle = nil
		return batch{}, false
	}
	b := in.batches.PopFront()
	in.bytes -= b.size
	maps.DeleteFunc(in.staleUpTo, func(_ string, last int64) bool { return last < b.number })
	return b, true
}

// discard forgets the updates of a login that another replaces before any handler has run.
func (in *inbox) discard() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.batches.Clear()
	in.bytes = 0
}

// handlerFor waits for an update's handler. It returns nil if the update must stay unacknowledged.
func (in *inbox) handlerFor(m Message, batchNumber int64) func(Message) {
	s := in.session
	var overdue <-chan time.Time
	for {
		handler := in.lookUp(m, batchNumber)
		if handler != nil || s.Err() != nil || s.closing.Load() {
			return handler
		}
		if overdue == nil {
			overdue = time.After(s.config.resumeGrace)
		}
		select {
		case <-in.subscribed:
		case <-s.life.Done():
		case <-overdue:
			overdue = nil
			if in.lookUp(m, batchNumber) == nil && !in.adopt(m) {
				s.end(s.unhandledError(m))
			}
		}
	}
}

func ignore(Message) {}

// lookUp returns an update's handler, or nil if it has none now.
func (in *inbox) lookUp(m Message, batchNumber int64) func(Message) {
	s := in.session
	in.mu.Lock()
	handler := in.handlers[m.SubscriptionID]
	hasEnded := in.ended[m.SubscriptionID]
	isStale := batchNumber <= in.staleUpTo[m.SubscriptionID]
	in.mu.Unlock()
	switch {
	case isStale:
		return ignore
	case handler != nil:
		return handler
	case s.Err() != nil:
		return nil
	case !strings.HasPrefix(m.SubscriptionID, s.idPrefix()):
		return s.addressedHandler(m)
	case hasEnded:
		return ignore // it was queued before the unsubscribe
	case !s.isBorrowed && strings.HasPrefix(m.SubscriptionID, s.additionPrefix()):
		return s.removeLeftover
	case !s.granted.Reconnected:
		return ignore // likewise, since a new session has no subscription of an earlier run
	case in.adopted[m.SubscriptionID]:
		return in.heirs.handlerOf(m.Key.OID)
	default:
		return s.config.onResumed
	}
}

// addressedHandler returns the handler of what others, or the broker, have sent
// to the session or subscribed it to. It returns nil if the message must stay queued.
func (s *Session) addressedHandler(m Message) func(Message) {
	switch {
	case m.Key.OID == qos.RequestOID:
		return s.requests.serve
	case m.Key.OID == qos.LockOID:
		return s.locks.revoked
	case s.config.onMessage != nil:
		return s.config.onMessage
	case !s.mustKeepUnhandled(m):
		return ignore
	case m.SubscriptionID == qos.PtPSubscriptionID:
		return nil
	default:
		return s.config.onResumed
	}
}

// mustKeepUnhandled reports whether the owner of the session, or a later run, may be waiting for a message.
func (s *Session) mustKeepUnhandled(m Message) bool {
	if s.isBorrowed {
		return true
	}
	return m.QoS.Persistent && (s.config.isPermanent || s.granted.Persistent && s.granted.Reconnected)
}

// wake has an update that waits for its handler look again.
func (in *inbox) wake() {
	select {
	case in.subscribed <- struct{}{}:
	default:
	}
}

// register returns the first id of that stem which is free.
func (in *inbox) register(stem string, handler func(Message)) (id string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for n := 1; id == "" || in.handlers[id] != nil; n++ {
		id = fmt.Sprint(stem, "-", n)
	}
	in.handlers[id] = handler
	delete(in.ended, id)
	in.wake()
	return id
}

func (in *inbox) unregister(id string, ended bool) {
	in.heirs.remove(id)
	in.mu.Lock()
	defer in.mu.Unlock()
	if delete(in.handlers, id); ended && in.session.granted.Reconnected {
		in.ended[id] = true
	}
	if ended && in.idle != nil {
		in.staleUpTo[id] = in.received
	}
}

// awaitIdle reports whether no handler runs any more.
func (in *inbox) awaitIdle(ctx context.Context, limit time.Duration) bool {
	in.mu.Lock()
	idle := in.idle
	in.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-ctx.Done():
			return false
		case <-time.After(limit):
			return false
		}
	}
	return true
}
