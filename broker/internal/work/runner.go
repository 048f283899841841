package work

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// ErrStopping refuses what comes after the broker has begun to stop.
var ErrStopping = qos.ErrServerDeny.Errorf("the broker is stopping")

// Store is where operations leave their changes.
type Store interface {
	// Commit returns the commit that covers all changes so far.
	Commit() *persistence.Commit
	// Err returns why the store cannot be written at present, or nil.
	Err() error
}

// Runner runs the operations and the goroutines of one broker. Its methods are safe for concurrent use.
type Runner struct {
	store   Store
	effects outbox

	// ctx ends, and isStopping is set, when the broker begins to stop.
	ctx        context.Context
	cancel     context.CancelFunc
	isStopping atomic.Bool
	// starting keeps the start of a goroutine from falling behind the wait for all of them.
	starting   sync.Mutex
	goroutines sync.WaitGroup
}

// NewRunner returns a runner, which must be stopped.
func NewRunner(store Store) *Runner {
	r := &Runner{store: store}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// Go runs a task in a goroutine, unless the broker is stopping. The task must return soon after its context ends.
func (r *Runner) Go(task func(context.Context)) {
	r.starting.Lock()
	defer r.starting.Unlock()
	if r.isStopping.Load() {
		return
	}
	r.goroutines.Go(func() { task(r.ctx) })
}

// After runs an operation when a time has passed, unless the broker stops first.
func (r *Runner) After(wait time.Duration, operation func(*Unit)) {
	r.Go(func(ctx context.Context) {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
			r.Run(operation)
		}
	})
}

// Goroutines returns what queues count their goroutines with, which they start and stop by themselves.
func (r *Runner) Goroutines() *sync.WaitGroup { return &r.goroutines }

// Context returns a context that ends when the broker begins to stop.
func (r *Runner) Context() context.Context { return r.ctx }

// IsStopping reports whether the broker has begun to stop.
func (r *Runner) IsStopping() bool { return r.isStopping.Load() }

// Stop tells the goroutines to end. It reports false if it has been called before.
func (r *Runner) Stop() bool {
	r.starting.Lock()
	defer r.starting.Unlock()
	wasStopping := r.isStopping.Swap(true)
	r.cancel()
	return !wasStopping
}

// Wait follows [Runner.Stop], and returns when all goroutines have ended and all side effects have run.
func (r *Runner) Wait() {
	r.goroutines.Wait()
	r.effects.flush()
}
