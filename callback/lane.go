package callback

import (
	"encoding/binary"
	"sync"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/qos"
)

// blockEntries is the number of entries that are packed together.
const blockEntries = 1024

// lane holds the waiting entries of one priority, oldest first. The middle of a
// long one is packed, so that an entry of a persistent message takes about ten
// bytes. A nil lane is empty.
type lane struct {
	// head is empty only if the lane is. It is the part of buffer from some point on.
	head, buffer []Entry
	*overhang
}

// overhang is what follows the head of a long lane.
type overhang struct {
	blocks deque.Deque[block]
	tail   []Entry
}

// spareLanes are empty, and spare a busy queue the growing of a buffer for each burst.
var spareLanes = sync.Pool{New: func() any { return new(lane) }}

func (l *lane) len() int {
	switch {
	case l == nil:
		return 0
	case l.overhang == nil:
		return len(l.head)
	default:
		return len(l.head) + l.blocks.Len()*blockEntries + len(l.tail)
	}
}

func (l *lane) pushBack(e Entry) {
	if l.overhang == nil && len(l.head) < blockEntries {
		l.extend(e)
		return
	} else if l.overhang == nil {
		l.overhang = new(overhang)
	}
	if l.tail = append(l.tail, e); len(l.tail) == blockEntries {
		l.blocks.PushBack(pack(l.tail))
		clear(l.tail)
		l.tail = l.tail[:0]
	}
}

// extend appends to the head, which moves to the start of the buffer when that is used up.
func (l *lane) extend(e Entry) {
	if n := len(l.head); n == cap(l.head) {
		if 2*n >= len(l.buffer) {
			l.buffer = make([]Entry, 2*n+1)
		}
		copy(l.buffer, l.head)
		clear(l.head)
		l.head = l.buffer[:n]
	}
	l.head = append(l.head, e)
}

func (l *lane) pushFront(e Entry) {
	start := len(l.buffer) - cap(l.head)
	if start == 0 {
		start = len(l.head) + 1
		l.buffer = append(make([]Entry, start, 2*start), l.head...)
		l.head, l.buffer = l.buffer[start:], l.buffer[:2*start]
	}
	l.head = l.buffer[start-1 : start+len(l.head)]
	l.head[0] = e
}

// at returns an entry, and brings it and all before it into the head.
func (l *lane) at(i int) *Entry {
	for i >= len(l.head) {
		l.extendHead()
	}
	return &l.head[i]
}

// each visits all entries, and leaves the packed ones so.
func (l *lane) each(visit func(Entry)) {
	if l == nil {
		return
	}
	for _, e := range l.head {
		visit(e)
	}
	if l.overhang == nil {
		return
	}
	for b := range l.blocks.Iter() {
		b.unpack(visit)
	}
	for _, e := range l.tail {
		visit(e)
	}
}

// remove takes out an entry of the head.
func (l *lane) remove(i int) Entry {
	e := l.head[i]
	if i > 0 {
		copy(l.head[1:], l.head[:i])
	}
	l.head[0] = Entry{}
	if l.head = l.head[1:]; len(l.head) == 0 {
		if l.head = l.buffer[:0]; l.overhang != nil {
			l.extendHead()
		}
	}
	return e
}

func (l *lane) extendHead() {
	if l.blocks.Len() > 0 {
		l.blocks.PopFront().unpack(l.extend)
		return
	}
	for _, e := range l.tail {
		l.extend(e)
	}
	l.overhang = nil
}

// block is entries as varints, each against the one before.
type block struct {
	data []byte
	// routes has each change of the route, and messages those that are in memory.
	routes   []*Route
	messages []*qos.Message
}

// The flags of a packed entry, below its priority and attempts.
const (
	changesRoute = 1 << iota
	hasMessage
	isInitial
	priorityShift = iota
	attemptsShift = priorityShift + 4
)

func pack(entries []Entry) (b block) {
	var last Entry
	for _, e := range entries {
		flags := int64(e.Priority)<<priorityShift | int64(e.Attempts)<<attemptsShift
		if e.Route != last.Route {
			flags, b.routes = flags|changesRoute, append(b.routes, e.Route)
		}
		if e.Message != nil {
			flags, b.messages = flags|hasMessage, append(b.messages, e.Message)
		}
		if e.Initial {
			flags |= isInitial
		}
		sizeChange := int64(e.Size) - int64(last.Size)
		for _, n := range []int64{flags, e.ID - last.ID, e.Stored - last.Stored, e.DestroyAt - last.DestroyAt, sizeChange} {
			b.data = binary.AppendVarint(b.data, n)
		}
		last = e
	}
	return b
}

func (b block) unpack(add func(Entry)) {
	next := func() int64 {
		n, size := binary.Varint(b.data)
		b.data = b.data[size:]
		return n
	}
	for e := (Entry{}); len(b.data) > 0; add(e) {
		flags := next()
		e.ID += next()
		e.Stored += next()
		e.DestroyAt += next()
		e.Size += uint32(next())
		e.Priority, e.Attempts, e.Initial = qos.Priority(flags>>priorityShift&0xf), uint16(flags>>attemptsShift), flags&isInitial != 0
		if flags&changesRoute != 0 {
			e.Route, b.routes = b.routes[0], b.routes[1:]
		}
		if e.Message = nil; flags&hasMessage != 0 {
			e.Message, b.messages = b.messages[0], b.messages[1:]
		}
	}
}
