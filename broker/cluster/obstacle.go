package cluster

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
)

// obstacle is why a node has no leader and cannot become one, for its log and for /readyz.
type obstacle struct {
	mu    sync.Mutex
	cause error
	// dueAt is when it is next worth a line in the log.
	dueAt time.Time
}

// set reports whether the obstacle should be logged now. One that passes within patience never is.
func (o *obstacle) set(cause error, patience time.Duration) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now()
	if o.cause == nil {
		o.dueAt = now.Add(patience)
	}
	o.cause = cause
	if now.Before(o.dueAt) {
		return false
	}
	o.dueAt = now.Add(reportInterval)
	return true
}

func (o *obstacle) clear() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.cause = nil
}

func (o *obstacle) get() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.cause
}

// waitFor notes why the node cannot go on.
func (n *Node) waitFor(cause error) {
	if errors.Is(cause, errNotYet) {
		n.obstacle.clear()
		return
	}
	if joining := n.joiningNodes(); len(joining) > 0 {
		cause = fmt.Errorf("%w; these nodes have begun without the log: %s", cause, strings.Join(joining, ", "))
	}
	if n.obstacle.set(cause, n.config.Lease) {
		n.log.Warn("the node waits, and does not serve", "cause", cause)
	}
}

func (n *Node) joiningNodes() (names []string) {
	if !n.noted().IsIntact {
		names = append(names, n.config.Node)
	}
	for _, h := range n.roster.live() {
		if !h.IsIntact {
			names = append(names, h.Node)
		}
	}
	return names
}
