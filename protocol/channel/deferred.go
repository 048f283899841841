package channel

import (
	"context"
	"sync"

	"github.com/xbroker/xbroker/broker"
)

// These bound how far a publisher runs ahead of the disk.
const (
	maxDeferred      = 8192
	maxDeferredBytes = 8 << 20
)

// deferredAnswer is a publish that waits for the disk.
type deferredAnswer struct {
	receipt broker.Receipt
	size    int
	// answer is nil for a oneway publish.
	answer func(dst []byte, err error) []byte
}

// deferredAnswers lets the reader go on while messages are written, so that
// many of them share a commit.
type deferredAnswers struct {
	mu      sync.Mutex
	waiting []deferredAnswer
	// count and bytes include the answers that the goroutine has taken.
	count, bytes int
	progress     chan struct{}
}

// AnswerLater answers a publish of that size once it is on disk, or has failed
// to get there. It waits only if too many are open. A oneway publish has no answer.
func (ch *Channel) AnswerLater(receipt broker.Receipt, size int, answer func(dst []byte, err error) []byte) {
	d, a := &ch.later, deferredAnswer{receipt, size, answer}
	d.mu.Lock()
	d.waiting = append(d.waiting, a)
	if d.count, d.bytes = d.count+1, d.bytes+a.size; d.count == 1 {
		ch.hub.running.Go(ch.answerDeferred)
	}
	d.mu.Unlock()
	d.await(ch.ctx, maxDeferred, maxDeferredBytes)
}

func (ch *Channel) answerDeferred() {
	for batch := ch.later.next(nil); batch != nil; batch = ch.later.next(batch) {
		for _, a := range batch {
			if err := a.receipt.Wait(); a.answer != nil {
				ch.output.Append(func(dst []byte) []byte { return a.answer(dst, err) })
			}
		}
		ch.output.Flush()
	}
}

// next counts a batch as done, and returns the following or nil.
func (d *deferredAnswers) next(done []deferredAnswer) (batch []deferredAnswer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, a := range done {
		d.count, d.bytes = d.count-1, d.bytes-a.size
	}
	if d.progress != nil {
		close(d.progress)
		d.progress = nil
	}
	batch, d.waiting = d.waiting, nil
	return batch
}

// await returns once at most so much is left, or ctx ends.
func (d *deferredAnswers) await(ctx context.Context, count, bytes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for (d.count > count || d.bytes > bytes) && ctx.Err() == nil {
		progress := make(chan struct{})
		d.progress = progress
		d.mu.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
		}
		d.mu.Lock()
	}
}

func (d *deferredAnswers) isEmpty() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.count == 0
}
