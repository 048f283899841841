package callback

import "sync/atomic"

// Budget bounds the bytes of many holders together. Its methods are safe for concurrent use.
type Budget struct {
	// Limit is 0 for none.
	Limit         int64
	used, holders atomic.Int64
}

// Account is one holder's part of a budget.
type Account struct{ reported int64 }

// Set notes how much the holder has now. The budget may be nil.
func (a *Account) Set(b *Budget, bytes int64) {
	if b == nil || b.Limit == 0 || bytes == a.reported {
		return
	}
	b.used.Add(bytes - a.reported)
	switch {
	case a.reported == 0:
		b.holders.Add(1)
	case bytes == 0:
		b.holders.Add(-1)
	}
	a.reported = bytes
}

// accountStep is the change that a busy holder keeps to itself.
const accountStep = 4 << 10

// SetRoughly is Set for a holder whose messages pass quickly. It keeps small
// changes to itself, so that such holders do not contend for the sum.
func (a *Account) SetRoughly(b *Budget, bytes int64) {
	change := bytes - a.reported
	if bytes == 0 || max(change, -change) >= accountStep {
		a.Set(b, bytes)
	}
}

// IsSpent reports whether so many more bytes would exceed the limit.
func (b *Budget) IsSpent(more int64) bool {
	return b != nil && b.Limit > 0 && b.used.Load()+more > b.Limit
}

// denies reports whether a holder may not have more. Once the budget is spent, it refuses
// those that would exceed an equal share, so that the others go on.
func (b *Budget) denies(held, more int64) bool {
	if !b.IsSpent(more) {
		return false
	}
	equalShare := b.Limit / max(b.holders.Load(), 1)
	return held+more > equalShare
}
