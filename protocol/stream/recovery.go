package stream

import (
	"bytes"
	"fmt"
	"time"
)

const (
	// AckBytes is the most that a receiver handles before it acknowledges.
	AckBytes = 32 << 10
	// MinRecoveryBytes keeps a sender from waiting for an acknowledgement that is not due.
	MinRecoveryBytes = 4 * AckBytes
	// DefaultRecoveryBytes bounds the recovery buffer of either side.
	DefaultRecoveryBytes = 4 << 20
)

// recovery is what has been written but not acknowledged.
type recovery struct {
	// keep bounds kept, except for its newest chunk. It is 0 without recovery.
	keep int64
	// kept covers the positions from keptFrom to keptTo.
	kept             [][]byte
	keptFrom, keptTo int64
	acked            int64
}

// retain copies a chunk that ends at a position.
func (r *recovery) retain(chunk []byte, end int64) {
	if r.keep == 0 {
		return
	}
	if len(r.kept) == 0 {
		r.keptFrom = end - int64(len(chunk))
	}
	r.kept, r.keptTo = append(r.kept, bytes.Clone(chunk)), end
	for len(r.kept) > 1 && r.keptTo-r.keptFrom > r.keep {
		r.dropOldest()
	}
}

func (r *recovery) dropOldest() {
	r.keptFrom += int64(len(r.kept[0]))
	r.kept[0], r.kept = nil, r.kept[1:]
}

// Begin adds a greeting, and numbers the bytes after it from 0.
func (o *Output) Begin(greeting []byte, recoveryBytes int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.append(func(dst []byte) []byte { return append(dst, greeting...) })
	o.end, o.recovery = 0, recovery{keep: max(recoveryBytes, MinRecoveryBytes)}
}

// Ack forgets the bytes before a position. A stale or impossible one has no effect.
func (o *Output) Ack(position int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if position <= o.acked || position > o.keptTo {
		return
	}
	o.acked = position
	for len(o.kept) > 0 && o.keptFrom+int64(len(o.kept[0])) <= position {
		o.dropOldest()
	}
	o.announce()
}

// Written returns the position beyond which nothing can have reached the peer.
func (o *Output) Written() int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.keptTo
}

// Resume attaches conn, and has it carry a greeting and then all from the
// position that the peer has reached. If that cannot be, nothing changes.
func (o *Output) Resume(conn Conn, timeout time.Duration, greeting []byte, position int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch oldest := max(o.keptFrom, o.acked); {
	case o.closed:
		return ErrClosed
	case position < o.acked || position > o.keptTo:
		return fmt.Errorf("the peer claims to have %d bytes, but has acknowledged %d, and %d were sent", position, o.acked, o.keptTo)
	case position < oldest:
		return fmt.Errorf("the recovery buffer of %d bytes was too small by %d", o.keep, oldest-position)
	}
	// The greeting stands at positions that the peer has passed and cannot ask for again.
	again := newBuffer()
	missed := bytes.Join(o.kept, nil)
	if o.pending != nil {
		missed = append(missed, o.pending.data...)
	}
	again.data = append(append(again.data, greeting...), missed[int64(len(missed))-(o.end-position):]...)
	o.pending, o.recovery = again, recovery{keep: o.keep, keptFrom: position, keptTo: position, acked: position}
	o.attach(conn, timeout)
	o.announce()
	return nil
}

// Receipts counts what a side has got, and says when to acknowledge it.
type Receipts struct {
	// Position counts the bytes of whole messages.
	Position int64
	acked    int64
}

// Due reports whether the handled position should be acknowledged now, and then
// takes that as done. With promptly, any progress is enough.
func (r *Receipts) Due(handled int64, promptly bool) bool {
	due := handled-r.acked >= AckBytes || promptly && handled > r.acked
	if due {
		r.acked = handled
	}
	return due
}
