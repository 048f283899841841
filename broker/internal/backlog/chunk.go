package backlog

import (
	"encoding/binary"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// chunkItems is how many items a chunk can hold.
const chunkItems = 256

// chunk holds consecutive items. It is either open, with items set, or packed.
type chunk struct {
	lastID int64
	// nextExpiry is no later than the earliest expiry, and 0 if there is none.
	nextExpiry int64
	items      []Item
	packed     *packed
}

// packed is the compact form of a chunk. Each item is four varints: its marks,
// and how its id, expiry and size differ from those of the item before.
type packed struct {
	firstID int64
	data    []byte
	// messages has the messages of the items that are not persistent.
	messages []*qos.Message
}

// The layout of an item's marks. The two lowest bits are its flags.
const (
	hasMessage    = 1 << 2
	priorityShift = 3
	attemptsShift = 7
)

func (c *chunk) isPacked() bool { return c.packed != nil }

func (c *chunk) firstID() int64 {
	if c.isPacked() {
		return c.packed.firstID
	}
	return c.items[0].ID
}

func (c *chunk) pack() {
	if c.isPacked() {
		return
	}
	p := &packed{firstID: c.items[0].ID}
	var last Item
	for _, item := range c.items {
		marks := int64(item.Flags) | int64(item.Priority)<<priorityShift | int64(item.Attempts)<<attemptsShift
		if item.Message != nil {
			marks |= hasMessage
			p.messages = append(p.messages, item.Message)
		}
		p.data = binary.AppendVarint(p.data, marks)
		p.data = binary.AppendVarint(p.data, item.ID-last.ID)
		p.data = binary.AppendVarint(p.data, item.Expires-last.Expires)
		p.data = binary.AppendVarint(p.data, int64(item.Size)-int64(last.Size))
		last = item
	}
	p.data = slices.Clone(p.data) // without the room that append has left
	c.packed = p
	c.items = nil
}

func (c *chunk) unpack() {
	data := c.packed.data
	messages := c.packed.messages
	next := func() int64 {
		n, size := binary.Varint(data)
		data = data[size:]
		return n
	}
	c.items = make([]Item, 0, chunkItems)
	var item Item
	for len(data) > 0 {
		marks := next()
		item.ID += next()
		item.Expires += next()
		item.Size += uint32(next())
		item.Flags = Flags(marks & (hasMessage - 1))
		item.Priority = qos.Priority(marks >> priorityShift & 0xf)
		item.Attempts = uint16(marks >> attemptsShift)
		item.Message = nil
		if marks&hasMessage != 0 {
			item.Message = messages[0]
			messages = messages[1:]
		}
		c.items = append(c.items, item)
	}
	c.packed = nil
}

// removeExpired takes the expired items out of an open chunk, and returns their number.
func (c *chunk) removeExpired(now int64, removed func(Item)) int {
	before := len(c.items)
	c.nextExpiry = 0
	c.items = slices.DeleteFunc(c.items, func(item Item) bool {
		if item.Expires != 0 && item.Expires <= now {
			removed(item)
			return true
		}
		c.nextExpiry = sooner(c.nextExpiry, item.Expires)
		return false
	})
	return before - len(c.items)
}
