package channel

import "sync"

// openCalls has the updates and pings of a channel that await the client's answer.
type openCalls struct {
	mu      sync.Mutex
	lastID  int64
	answers map[int64]chan error
}

// open returns the id of a new call, and where its answer will come. Ids start at 1.
func (c *openCalls) open() (id int64, answer <-chan error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.answers == nil {
		c.answers = make(map[int64]chan error)
	}
	c.lastID++
	c.answers[c.lastID] = make(chan error, 1)
	return c.lastID, c.answers[c.lastID]
}

// take removes a call and returns where its answer goes, or nil if it is not open.
func (c *openCalls) take(id int64) chan<- error {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer := c.answers[id]
	delete(c.answers, id)
	return answer
}

// Answered passes on how the client has taken an update or a ping. The error is nil, or as for a [callback.Sender].
// An unknown id is ignored.
func (ch *Channel) Answered(id int64, err error) {
	if answer := ch.calls.take(id); answer != nil {
		answer <- err
	}
}
