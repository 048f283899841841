package callback

import (
	"sync"

	"github.com/gammazero/deque"
)

// lane holds the waiting entries of one priority, oldest first. A short lane is only its head. A long one goes on
// with packed blocks, in which an entry of a persistent message takes about ten bytes, and then a tail.
// A nil lane is empty.
type lane struct {
	// head is empty only if the lane is. It is a slice of buffer, and moves right as entries leave.
	head, buffer []Entry
	*overhang
}

// overhang is what follows the head of a long lane.
type overhang struct {
	blocks deque.Deque[block]
	tail   []Entry
}

// spareLanes has empty lanes, so that a busy queue does not grow a buffer for each burst.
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
	if l.overhang == nil {
		if len(l.head) < blockEntries {
			l.extend(e)
			return
		}
		l.overhang = new(overhang)
	}
	l.tail = append(l.tail, e)
	if len(l.tail) == blockEntries {
		l.blocks.PushBack(pack(l.tail))
		clear(l.tail)
		l.tail = l.tail[:0]
	}
}

// extend appends to the head. When that has reached the buffer's end, it moves to the start,
// of a larger buffer if it would fill half.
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
	n := len(l.head)
	if start == 0 { // the head moves to the middle of a new buffer
		start = n + 1
		l.buffer = make([]Entry, 2*start)
		copy(l.buffer[start:], l.head)
	}
	l.head = l.buffer[start-1 : start+n]
	l.head[0] = e
}

// front returns the first entry of a lane that has one, and not its stand-in.
func (l *lane) front() *Entry { return l.head[0].actual() }

// at returns an entry, and brings it and all before it into the head.
func (l *lane) at(i int) *Entry {
	for i >= len(l.head) {
		l.extendHead()
	}
	return &l.head[i]
}

// each visits all entries, and leaves the blocks packed.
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
	l.head = l.head[1:]
	if len(l.head) > 0 {
		return e
	}
	l.head = l.buffer[:0]
	if l.overhang != nil {
		l.extendHead()
	}
	return e
}

// extendHead moves the next block into the head, or else the tail.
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
