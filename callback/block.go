package callback

import (
	"encoding/binary"

	"github.com/xbroker/xbroker/qos"
)

// blockEntries is the number of entries that are packed together.
const blockEntries = 1024

// block is packed entries. Each is five varints: its flags, and how its ID, Stored, DestroyAt
// and Size differ from those of the one before.
type block struct {
	data []byte
	// routes has each change of the route, and messages those that are in memory.
	routes   []*Route
	messages []*qos.Message
}

// The flags of a packed entry. Its priority and attempts stand above them.
const (
	changesRoute = 1 << iota
	hasMessage
	isInitial

	priorityShift = 3
	priorityMask  = 0xf
	attemptsShift = priorityShift + 4
)

func pack(entries []Entry) block {
	var b block
	var last Entry
	for _, e := range entries {
		flags := int64(e.Priority)<<priorityShift | int64(e.Attempts)<<attemptsShift
		if e.Route != last.Route {
			flags |= changesRoute
			b.routes = append(b.routes, e.Route)
		}
		if e.Message != nil {
			flags |= hasMessage
			b.messages = append(b.messages, e.Message)
		}
		if e.Initial {
			flags |= isInitial
		}
		b.data = binary.AppendVarint(b.data, flags)
		b.data = binary.AppendVarint(b.data, e.ID-last.ID)
		b.data = binary.AppendVarint(b.data, e.Stored-last.Stored)
		b.data = binary.AppendVarint(b.data, e.DestroyAt-last.DestroyAt)
		b.data = binary.AppendVarint(b.data, int64(e.Size)-int64(last.Size))
		last = e
	}
	return b
}

// unpack visits the entries. It works on a copy of the block, which stays as it is.
func (b block) unpack(visit func(Entry)) {
	next := func() int64 {
		n, size := binary.Varint(b.data)
		b.data = b.data[size:]
		return n
	}
	var e Entry
	for len(b.data) > 0 {
		flags := next()
		e.ID += next()
		e.Stored += next()
		e.DestroyAt += next()
		e.Size += uint32(next())
		e.Priority = qos.Priority(flags >> priorityShift & priorityMask)
		e.Attempts = uint16(flags >> attemptsShift)
		e.Initial = flags&isInitial != 0
		if flags&changesRoute != 0 {
			e.Route = b.routes[0]
			b.routes = b.routes[1:]
		}
		e.Message = nil
		if flags&hasMessage != 0 {
			e.Message = b.messages[0]
			b.messages = b.messages[1:]
		}
		visit(e)
	}
}
