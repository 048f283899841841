package callback

import (
	"context"
	"errors"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// Sender is a protocol's way to a client. Ready, Send and Ping are called one
// at a time, and return when their context ends.
//
// An error from Send decides what becomes of the updates: with
// [qos.ErrHoldback] they stay and the dispatcher is paused; with
// [qos.ErrCommunication] or without a code they stay and the callback has
// failed; with any other code the client has rejected them. With
// [Rejections] it has rejected only some.
type Sender interface {
	// Ready waits until the client can take a call. Until then updates stay in
	// the queue, where others may overtake them.
	Ready(context.Context) error
	// Send delivers updates and, unless they are oneway, waits for the client's
	// answer. It must not keep the slice.
	Send(ctx context.Context, updates []qos.Update, oneway bool) error
	Ping(context.Context) error
	// Close says that the sender will not be called again. It must not block.
	Close()
}

// Rejections is the answer of a client that has taken some updates of a call. It has
// the reason for each of the others, by its place in the call.
type Rejections map[int]error

func (Rejections) Error() string { return "the client has rejected some updates" }

// Link is a sender with its way of grouping updates.
type Link struct {
	Sender Sender
	// OneByOne sends each update of a burst in a call of its own.
	OneByOne bool
	// Streams hands over as many oneway updates as are waiting, whatever the
	// burst mode; the sender frames them.
	Streams bool
}

// ErrConnectionLost is the failure of a sender that only the client can
// replace, so that an early retry is of no use.
var ErrConnectionLost = qos.ErrCallbackUnavailable.Errorf("the client's connection is lost")

// State is the health of a callback.
type State int

// The states of a callback.
const (
	Detached State = iota // no link; entries wait
	Alive
	Polling // failed; pings look for the client
	Dead    // the retries are used up
)

func (s State) String() string { return [...]string{"UNDEF", "ALIVE", "POLLING", "DEAD"}[s] }

const (
	// firstRetry is the wait after a failure, which is often a passing one.
	firstRetry = 400 * time.Millisecond
	minDelay   = 10 * time.Millisecond
)

// attachment is one link's time with the queue. What an earlier attachment
// reports late does not affect the present one.
type attachment struct {
	Link
	ctx    context.Context
	cancel context.CancelFunc
}

// Attach delivers through link from now on, starting with what an earlier link
// left unacknowledged. A link without a sender detaches.
func (q *Queue) Attach(link Link, settings qos.Callback) {
	q.mu.Lock()
	old := q.attach(link, settings)
	if old != nil || q.link != nil {
		q.start()
	}
	q.mu.Unlock()
	old.end()
}

// Seek is Attach for a client that may not be there, as after a restart. The
// queue pings until the client answers, without counting retries. It does nothing
// before the first ping, which the caller puts off so that many are spread out.
func (q *Queue) Seek(link Link, settings qos.Callback, putOff time.Duration) {
	q.mu.Lock()
	old := q.attach(link, settings)
	if q.link != nil {
		now := time.Now()
		q.state = Polling
		q.patient = true
		q.pingAt = now.Add(firstRetry + putOff)
		q.wakeAt(sooner(q.pingAt, q.sweepAt()), now)
	}
	q.mu.Unlock()
	old.end()
}

func (q *Queue) attach(link Link, settings qos.Callback) (old *attachment) {
	var fresh *attachment
	if link.Sender != nil {
		fresh = &attachment{Link: link}
		fresh.ctx, fresh.cancel = context.WithCancel(context.Background())
	}
	if q.closed != nil {
		return fresh
	}
	old, q.link = q.link, fresh
	q.settings, q.patient, q.holdUntil = settings, false, time.Time{}
	q.state, q.failure = Detached, nil
	if fresh != nil {
		q.succeeded(time.Now())
	}
	return old
}

func (a *attachment) end() {
	if a != nil {
		a.cancel()
		a.Sender.Close()
	}
}

// Sender returns the attached sender, or nil.
func (q *Queue) Sender() Sender {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.link == nil {
		return nil
	}
	return q.link.Sender
}

// Lost reports that a sender's connection is gone, which counts as a failed
// call. It does nothing if that sender has been replaced.
func (q *Queue) Lost(sender Sender) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.link != nil && q.link.Sender == sender && q.state == Alive {
		q.failed(ErrConnectionLost, time.Now())
		q.start()
	}
}

// Found reports that a sender which had failed has heard from its client, which
// spares the wait for the next ping.
func (q *Queue) Found(sender Sender) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.link != nil && q.link.Sender == sender && q.state == Polling {
		q.succeeded(time.Now())
		q.start()
	}
}

// SetActive pauses or resumes delivery. Pings go on.
func (q *Queue) SetActive(active bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.settings.Active = active
	q.start()
}

// Reachable reports whether an entry put now would be sent without delay. If
// not, the owner hears when that changes.
func (q *Queue) Reachable() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.toldReachable = q.toldReachable && q.deliverable()
	return q.deliverable()
}

func (q *Queue) deliverable() bool {
	return q.state == Alive && q.settings.Active && q.closed == nil
}

func (q *Queue) succeeded(now time.Time) {
	q.state, q.failure, q.retries, q.patient = Alive, nil, 0, false
	q.pingAt = time.Time{}
	if interval := q.settings.PingInterval; interval > 0 {
		q.pingAt = now.Add(interval)
	}
}

func (q *Queue) failed(cause error, now time.Time) {
	q.failure = cause
	wait := max(q.settings.Delay, minDelay)
	switch {
	case q.state == Alive:
		q.state = Polling
		if !errors.Is(cause, ErrConnectionLost) {
			wait = firstRetry
		}
	case q.patient:
	default:
		q.retries++
	}
	q.pingAt = now.Add(wait)
	if limit := q.settings.Retries; limit >= 0 && q.retries >= limit && !q.patient {
		q.state, q.pingAt = Dead, time.Time{}
	}
}
