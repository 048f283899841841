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

// recovery holds what has been written but not acknowledged.
type recovery struct {
	// limit bounds the bytes of kept, except for its newest chunk. It is 0 without recovery.
	limit int64
	// kept covers the positions from keptFrom to keptTo.
	kept             [][]byte
	keptFrom, keptTo int64
	// acked is the position that the peer has acknowledged.
	acked int64
}

// retain keeps a copy of a chunk that ends at a position, and drops the oldest ones beyond the limit.
func (r *recovery) retain(chunk []byte, end int64) {
	if r.limit == 0 {
		return
	}
	if len(r.kept) == 0 {
		r.keptFrom = end - int64(len(chunk))
	}
	r.kept = append(r.kept, bytes.Clone(chunk))
	r.keptTo = end
	for len(r.kept) > 1 && r.keptTo-r.keptFrom > r.limit {
		r.dropOldest()
	}
}

func (r *recovery) dropOldest() {
	r.keptFrom += int64(len(r.kept[0]))
	r.kept[0] = nil
	r.kept = r.kept[1:]
}

// checkResume returns why the bytes from a position on cannot be sent again, or nil.
func (r *recovery) checkResume(position int64) error {
	if position < r.acked || position > r.keptTo {
		return fmt.Errorf("the peer claims to have %d bytes, but has acknowledged %d, and %d were sent",
			position, r.acked, r.keptTo)
	}
	if position < r.keptFrom {
		return fmt.Errorf("the recovery buffer of %d bytes was too small by %d", r.limit, r.keptFrom-position)
	}
	return nil
}

// Begin adds a greeting and starts the stream, whose positions count the bytes after that.
func (o *Output) Begin(greeting []byte, recoveryBytes int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.append(func(dst []byte) []byte { return append(dst, greeting...) })
	o.end = 0
	o.recovery = recovery{limit: max(recoveryBytes, MinRecoveryBytes)}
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

// Resume attaches conn, and adds a greeting and then all bytes from the position that the peer has reached.
// After an error nothing has changed.
func (o *Output) Resume(conn Conn, timeout time.Duration, greeting []byte, position int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return ErrClosed
	}
	if err := o.checkResume(position); err != nil {
		return err
	}
	// The greeting stands at positions that the peer has passed and cannot ask for again.
	again := newBuffer()
	again.data = append(again.data, greeting...)
	again.data = append(again.data, o.bytesFrom(position)...)
	o.pending = again
	o.recovery = recovery{limit: o.limit, keptFrom: position, keptTo: position, acked: position}
	o.attach(conn, timeout)
	o.announce()
	return nil
}

// bytesFrom returns the stream from a position that is still kept, to its end.
func (o *Output) bytesFrom(position int64) []byte {
	all := bytes.Join(o.kept, nil)
	if o.pending != nil {
		all = append(all, o.pending.data...)
	}
	missed := int(o.end - position)
	return all[len(all)-missed:]
}

// Receipts counts the bytes that a receiver has got, and says when to acknowledge them.
type Receipts struct {
	// Position counts the bytes of whole messages.
	Position int64
	acked    int64
}

// Due reports whether the handled position should be acknowledged now, and then takes that as done.
// With promptly, any progress is enough.
func (r *Receipts) Due(handled int64, promptly bool) bool {
	enough := int64(AckBytes)
	if promptly {
		enough = 1
	}
	if handled-r.acked < enough {
		return false
	}
	r.acked = handled
	return true
}
