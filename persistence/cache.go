package persistence

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/xbroker/xbroker/qos"
)

const (
	// DefaultCacheBytes is the size of a new store's cache.
	DefaultCacheBytes = 64 << 20
	// messageOverhead is roughly what a message takes in memory beyond its size.
	messageOverhead = 512
)

// cache is the only place where memory keeps a persistent message. Histories,
// queues and dead messages have only its id. Its methods are safe for concurrent use.
type cache struct {
	mu sync.Mutex
	// unsaved has the messages of changes that are not committed. They cannot be dropped.
	unsaved map[int64]unsavedMessage
	// recent has stored messages, of which the least recently used go beyond the limit.
	recent       *simplelru.LRU[int64, *qos.Message]
	bytes, limit int64
}

// unsavedMessage is a message with the number of the uncommitted changes that add it.
type unsavedMessage struct {
	*qos.Message
	changes int
}

func costOf(m *qos.Message) int64 { return int64(m.Size()) + messageOverhead }

func newCache() *cache {
	c := &cache{unsaved: make(map[int64]unsavedMessage), limit: DefaultCacheBytes}
	dropped := func(_ int64, m *qos.Message) { c.bytes -= costOf(m) }
	c.recent, _ = simplelru.NewLRU(math.MaxInt, dropped) // only a size below 1 fails
	return c
}

// get returns nil for a message that is only on disk.
func (c *cache) get(id int64) *qos.Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	if unsaved, found := c.unsaved[id]; found {
		return unsaved.Message
	}
	m, _ := c.recent.Get(id)
	return m
}

// pin keeps a message until the change that adds it is committed.
func (c *cache) pin(m *qos.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unsaved[m.ID] = unsavedMessage{Message: m, changes: c.unsaved[m.ID].changes + 1}
}

// committed follows a transaction. It undoes the pins of the messages that were
// added, and drops those that were deleted.
func (c *cache) committed(added []*qos.Message, deleted []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range added {
		if left := c.unsaved[m.ID].changes - 1; left > 0 {
			c.unsaved[m.ID] = unsavedMessage{Message: m, changes: left}
			continue
		}
		delete(c.unsaved, m.ID)
		c.keep(m)
	}
	for _, id := range deleted {
		c.recent.Remove(id)
	}
	c.trim()
}

// add keeps a message that has been read from the disk.
func (c *cache) add(m *qos.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keep(m)
	c.trim()
}

func (c *cache) keep(m *qos.Message) {
	if !c.recent.Contains(m.ID) {
		c.recent.Add(m.ID, m)
		c.bytes += costOf(m)
	}
}

func (c *cache) trim() {
	for c.bytes > c.limit {
		c.recent.RemoveOldest()
	}
}

// SetCacheBytes bounds the stored messages that stay in memory, and drops those beyond it.
func (s *Store) SetCacheBytes(limit int64) {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	s.cache.limit = limit
	s.cache.trim()
}
