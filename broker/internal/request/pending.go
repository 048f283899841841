package request

import (
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// Outcome is what one recipient of a request yields.
type Outcome struct {
	Content []byte
	Err     error
}

// Exchange is a request to some sessions, each of which yields exactly one outcome.
type Exchange struct {
	// ID is known to all recipients, but only they can answer with it.
	ID string

	outcomes []Outcome
	missing  int
	// room is what is left of the limit for the responses.
	room int64
	done chan struct{}
}

// Done returns a channel that is closed when all outcomes are there.
func (x *Exchange) Done() <-chan struct{} { return x.done }

// Pending has the requests that await an answer. The zero value is empty, and
// its methods are safe for concurrent use.
type Pending[S comparable] struct {
	mu   sync.Mutex
	owed map[S]map[string]debt
}

type debt struct {
	*Exchange
	place int
	// delivered is set once the request has left the recipient's queue.
	delivered bool
}

// Open starts an exchange with recipients that differ. It must be ended with Close.
func (p *Pending[S]) Open(id string, recipients []S, maxBytes int64) *Exchange {
	x := &Exchange{ID: id, outcomes: make([]Outcome, len(recipients)), missing: len(recipients), room: maxBytes, done: make(chan struct{})}
	if x.missing == 0 {
		close(x.done)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.owed == nil {
		p.owed = make(map[S]map[string]debt)
	}
	for i, s := range recipients {
		if p.owed[s] == nil {
			p.owed[s] = make(map[string]debt)
		}
		p.owed[s][id] = debt{Exchange: x, place: i}
	}
	return x
}

// Settle reports whether the session still owed that outcome.
func (p *Pending[S]) Settle(s S, id string, outcome Outcome) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.settle(s, id, outcome)
}

func (p *Pending[S]) settle(s S, id string, outcome Outcome) bool {
	d, owes := p.owed[s][id]
	if !owes {
		return false
	}
	if delete(p.owed[s], id); len(p.owed[s]) == 0 {
		delete(p.owed, s)
	}
	if size := int64(len(outcome.Content)); size > d.room {
		outcome = Outcome{Err: qos.ErrOverflowBytes.Errorf("the responses have more bytes than limits.resultBytes")}
	} else {
		d.room -= size
	}
	d.outcomes[d.place] = outcome
	if d.missing--; d.missing == 0 {
		close(d.done)
	}
	return true
}

// Fail settles all that a session owes.
func (p *Pending[S]) Fail(s S, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id := range p.owed[s] {
		p.settle(s, id, Outcome{Err: cause})
	}
}

// Delivered notes that a session's client has the request.
func (p *Pending[S]) Delivered(s S, id string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if d, owes := p.owed[s][id]; owes {
		d.delivered = true
		p.owed[s][id] = d
	}
}

// FailDelivered is Fail for a client that has gone, whose successor gets what is still queued.
func (p *Pending[S]) FailDelivered(s S, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, d := range p.owed[s] {
		if d.delivered {
			p.settle(s, id, Outcome{Err: cause})
		}
	}
}

// Close gives the recipients who have not answered a failure, and returns the outcomes in their order.
func (p *Pending[S]) Close(x *Exchange, recipients []S, cause error) []Outcome {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range recipients {
		p.settle(s, x.ID, Outcome{Err: cause})
	}
	return x.outcomes
}

// Progress is how far one recipient has come with a request.
type Progress struct {
	// IsOwed is set while there is no outcome, and IsDelivered once its client has the request.
	IsOwed, IsDelivered bool
	Outcome
}

// Progress returns that of each recipient, in their order.
func (p *Pending[S]) Progress(x *Exchange, recipients []S) []Progress {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make([]Progress, len(recipients))
	for i, s := range recipients {
		d, owes := p.owed[s][x.ID]
		all[i] = Progress{IsOwed: owes, IsDelivered: d.delivered, Outcome: x.outcomes[i]}
	}
	return all
}
