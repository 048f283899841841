package failover

import (
	"context"
	"slices"
	"time"

	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/broker/internal/work"
)

// warningPoll is how often a leader that steps down looks whether its lock holders know.
const warningPoll = 10 * time.Millisecond

func (l *Leader) grantsWhere(isWanted func(lock.Held) bool) []lock.Held {
	var grants []lock.Held
	for _, status := range l.config.Locks.List() {
		if isWanted(status.Grant) {
			grants = append(grants, status.Grant)
		}
	}
	return grants
}

// grantsOf returns those of a node's clients.
func (l *Leader) grantsOf(node string) []lock.Held {
	return l.grantsWhere(func(g lock.Held) bool { return g.Owner.Node() == node })
}

// reclaim tells the owners that grants are lost, and gives them a lease to learn of it before others get
// the locks. It must come before the owners are set away, which would pass a connection's locks on at once.
func (l *Leader) reclaim(grants []lock.Held) {
	if len(grants) == 0 {
		return
	}
	locks := l.config.Locks
	runner := l.config.Work
	locks.MarkLost(grants)
	marked := l.config.Store.Commit()
	runner.Go(func(context.Context) {
		if marked.Wait() == nil { // else the next leader may let the grants stand
			runner.Run(func(*work.Unit) { locks.TellLost(grants) })
		}
	})
	runner.After(l.config.LockWait(), func(*work.Unit) { locks.ReleaseLost(grants) })
}

// WarnLockHolders is for a leader that is about to step down. It tells the clients
// of its own node that their locks are lost, and waits until they know or ctx ends.
func (l *Leader) WarnLockHolders(ctx context.Context) {
	grants := l.grantsOf(l.config.Node)
	l.config.Locks.MarkLost(grants)
	l.config.Locks.TellLost(grants)
	isUntold := func(g lock.Held) bool { return g.Owner.Queue().Status().Length > 0 }
	ticks := time.Tick(warningPoll)
	for ctx.Err() == nil && slices.ContainsFunc(grants, isUntold) {
		<-ticks
	}
}
