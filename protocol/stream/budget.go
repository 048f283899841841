package stream

import (
	"io"
	"sync"
	"time"
)

// smallRequestBytes is what a request may take without asking, so that answers and heartbeats never wait.
const smallRequestBytes = bufferBytes

const (
	// turn is how long one request may keep the others waiting. Its sender may be slow.
	turn = 200 * time.Millisecond
	// maxOverdraft is the multiple of the limit at which no more turns are given.
	// Each turn that runs out leaves a part of a request in memory.
	maxOverdraft = 4
)

// RequestBudget bounds the memory of the large requests that all connections are reading or serving.
//
// While it is spent, only one request may go on reading. If none could, half-read requests would wait for one
// another for ever. The requests take turns at that. A nil RequestBudget bounds nothing.
type RequestBudget struct {
	limit int64

	mu      sync.Mutex
	changed sync.Cond
	used    int64
	// ahead is the claim that may go beyond the limit, or nil.
	ahead      *Claim
	aheadSince time.Time
}

// NewRequestBudget returns a budget of so many bytes, and nil for 0.
func NewRequestBudget(limit int64) *RequestBudget {
	if limit == 0 {
		return nil
	}
	budget := &RequestBudget{limit: limit}
	budget.changed.L = &budget.mu
	return budget
}

// Limit returns the bytes of the budget, and 0 for none.
func (i *RequestBudget) Limit() int64 {
	if i == nil {
		return 0
	}
	return i.limit
}

// mayKeep reports whether a connection may keep a buffer of that size between its requests.
func (i *RequestBudget) mayKeep(bytes int) bool {
	const share = 64
	return i == nil || int64(bytes) <= max(bufferBytes, i.limit/share)
}

// Claim is one connection's part of a [RequestBudget]. It is for one goroutine.
type Claim struct {
	RequestBudget *RequestBudget
	bytes         int64
}

// Set notes how much of a request has come, and waits while there is no room for more.
// The wait ends at the latest when the other connections close.
func (c *Claim) Set(bytes int) {
	if bytes < smallRequestBytes {
		c.Release()
		return
	}
	i := c.RequestBudget
	if i == nil {
		return
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	c.change(int64(bytes))
	for i.used > i.limit && i.ahead != c {
		if i.ahead == nil || i.isTurnOver() {
			i.ahead = c
			i.aheadSince = time.Now()
			return
		}
		i.await()
	}
}

// isTurnOver reports whether another request may take the place of the one that is ahead.
func (i *RequestBudget) isTurnOver() bool {
	usedByOthers := i.used - i.ahead.bytes
	return time.Since(i.aheadSince) >= turn && usedByOthers <= maxOverdraft*i.limit
}

// await waits for a change, but no longer than a turn. The caller holds the lock.
func (i *RequestBudget) await() {
	timer := time.AfterFunc(turn, func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		i.changed.Broadcast()
	})
	defer timer.Stop()
	i.changed.Wait()
}

// Release gives back all that has been claimed.
func (c *Claim) Release() {
	if c.bytes == 0 {
		return
	}
	c.RequestBudget.mu.Lock()
	defer c.RequestBudget.mu.Unlock()
	c.change(0)
}

// change sets the claim's bytes. Fewer than before belong to the next request, so they end the claim's turn.
// The caller holds the lock.
func (c *Claim) change(bytes int64) {
	i := c.RequestBudget
	hasShrunk := bytes < c.bytes
	i.used += bytes - c.bytes
	c.bytes = bytes
	if !hasShrunk {
		return
	}
	if i.ahead == c {
		i.ahead = nil
	}
	i.changed.Broadcast()
}

// Reader returns a reader that claims what it reads of one request.
func (c *Claim) Reader(r io.Reader) io.Reader { return &claimingReader{from: r, claim: c} }

type claimingReader struct {
	from  io.Reader
	claim *Claim
	read  int
}

func (r *claimingReader) Read(p []byte) (int, error) {
	r.claim.Set(r.read)
	n, err := r.from.Read(p)
	r.read += n
	return n, err
}
