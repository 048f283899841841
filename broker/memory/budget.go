// Package memory keeps a process within one budget of memory. It is not part of the offered API.
//
// The budget measures the heap and does not add up estimates, so that nothing can be
// forgotten: messages, topics, subscriptions, sessions and buffers all count. Whatever
// would grow asks first. As memory fills, the owner drops its caches, then publishers wait
// while consumers make progress, and then they are refused. Logins are refused later
// and those of administrators last, so that somebody can still come and make room.
package memory

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// State is how near a process is to its budget.
type State int32

// The states.
const (
	OK    State = iota
	Tight       // caches are dropped, and publishers may have to wait
	Full        // what would grow is refused
)

func (s State) String() string { return [...]string{"ok", "tight", "full"}[s] }

// Need is what memory is wanted for. Its value is the percentage of the budget up to which it is admitted.
type Need int64

// The needs.
const (
	// ToGrow is for a message that is likely to stay in memory.
	ToGrow Need = 75
	// ToWork is for a login, a subscription, or a message that only passes through.
	ToWork Need = 85
	// ToAdminister is for an administrator's login.
	ToAdminister Need = 92
)

// The thresholds of the states, in percent of the budget.
const (
	// Memory is tight from tightFrom on, until it falls below tightUntil.
	// The gap is wider than the caches that are dropped, so that the state does not flap.
	tightFrom  = 65
	tightUntil = 45
	// Memory is full from the first refusal on, until it falls below fullUntil.
	fullUntil = 70
)

const (
	// maxCredit bounds the bytes that are admitted between two looks at the heap.
	maxCredit = 256 << 10
	// maxMargin bounds the room that a collection must leave. With less, each message would need another.
	maxMargin = 16 << 20
	// patience is how long consumers may make no progress before publishers are refused.
	patience = time.Second
	// maxWait bounds a publisher's wait, well within the time after which a client gives its connection up.
	maxWait = 15 * time.Second
)

// Config is what a budget works with.
type Config struct {
	// Limit is in bytes, and 0 for none.
	Limit int64
	Gauge Gauge
	// Changed is told each new state, from the goroutine of [Budget.Run].
	Changed func(State)
}

// Budget admits or refuses what would use more memory. Its methods are safe for concurrent use.
type Budget struct {
	config Config
	state  atomic.Int32
	// credit is what may be admitted without a look at the heap.
	credit atomic.Int64
	// progressAt is when a backlog last shrank while memory was tight, as the time since createdAt.
	progressAt atomic.Int64
	createdAt  time.Time
	// hasFreed is set if something has been freed since the last collection began.
	hasFreed atomic.Bool
	// hasRefused is set if something has been refused since the state was last updated.
	hasRefused atomic.Bool

	// Run serves these requests, and closes stopped when it returns.
	wantCollection chan struct{}
	wantUpdate     chan struct{}
	stopped        chan struct{}

	mu sync.Mutex
	// last is the latest collection that has ended, and next the one that has not begun.
	last, next *collection
}

// New returns a budget. One with a limit needs [Budget.Run].
func New(config Config) *Budget {
	return &Budget{
		config:         config,
		createdAt:      time.Now(),
		wantCollection: make(chan struct{}, 1),
		wantUpdate:     make(chan struct{}, 1),
		stopped:        make(chan struct{}),
		last:           new(collection),
		next:           newCollection(),
	}
}

// State returns the present state.
func (b *Budget) State() State { return State(b.state.Load()) }

// IsTight reports whether the state is tight or full.
func (b *Budget) IsTight() bool { return b.State() != OK }

// NoteFreed says that memory has been freed, so the heap must be measured again before anything is refused.
func (b *Budget) NoteFreed() {
	if b.IsTight() {
		b.hasFreed.Store(true)
	}
}

// NoteProgress says that a consumer has made a backlog shorter, so that it is worth waiting.
func (b *Budget) NoteProgress() {
	if b.IsTight() {
		b.hasFreed.Store(true)
		b.progressAt.Store(int64(time.Since(b.createdAt)))
	}
}

func (b *Budget) isProgressing() bool {
	return time.Since(b.createdAt)-time.Duration(b.progressAt.Load()) < patience
}

// share returns a percentage of the limit, in bytes.
func (b *Budget) share(percent int64) int64 { return b.config.Limit / 100 * percent }

// hasRoom reports whether a collection has left room for a need.
func (b *Budget) hasRoom(need Need, live int64) bool {
	margin := min(b.share(2), maxMargin)
	return live+margin <= b.share(int64(need))
}

// Spend reports whether so many bytes are admitted without a closer look. If not, [Budget.Admit] decides.
func (b *Budget) Spend(bytes int64) bool {
	return b.config.Limit == 0 || b.credit.Add(-bytes) >= 0
}

// Admit returns a refusal unless there is room for a need. It may wait, so the caller holds no lock.
func (b *Budget) Admit(need Need) error {
	if b.config.Limit == 0 || b.fitsUncollected(need) {
		return nil
	}
	latest, isRunning := b.awaitRoom(need)
	if !isRunning {
		return nil // the owner is stopping, and refuses by itself
	}
	if b.hasRoom(need, latest.live) {
		return nil
	}
	if !b.hasRefused.Swap(true) {
		signal(b.wantUpdate)
	}
	return qos.ErrOverflowBytes.Errorf(
		"the broker's memory is full: it uses %d bytes, and this must leave it below %d%% of %d (limits.memory)",
		latest.live, need, b.config.Limit)
}

// awaitRoom returns the collection that decides on a need, or false if the budget has stopped.
// For a publisher it waits through several, while there is no room and consumers make progress.
func (b *Budget) awaitRoom(need Need) (*collection, bool) {
	deadline := time.Now().Add(maxWait)
	isFinal := func(c *collection) bool {
		mayWait := need == ToGrow && b.isProgressing() && time.Now().Before(deadline)
		return b.hasRoom(need, c.live) || !mayWait
	}
	// An earlier collection can only refuse. If it left room, others may have used that since.
	last := b.lastIfCurrent()
	if last != nil && !b.hasRoom(need, last.live) && isFinal(last) {
		return last, true
	}
	for {
		c, isRunning := b.awaitCollection()
		if !isRunning || isFinal(c) {
			return c, isRunning
		}
	}
}

// fitsUncollected reports whether there is room even if no garbage is collected, and renews the credit.
func (b *Budget) fitsUncollected(need Need) bool {
	used := b.config.Gauge.Used()
	room := b.share(int64(ToGrow)) - used
	b.credit.Store(min(room/16, maxCredit)) // a small part, since what is spent is only an estimate
	if 0 <= room && room < b.share(5) {
		signal(b.wantCollection) // early, so that nobody has to wait for it
	}
	return used <= b.share(int64(need))
}

// signal makes a request on a channel with a buffer of one, unless a request is pending.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
