package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// The errors of [Term.Remove] that another try does not help.
var (
	ErrNoMember = errors.New("the cluster has no such member")
	ErrMemberUp = errors.New("the node is up; stop it first")
)

// removal is an operator's request to the steward.
type removal struct {
	name string
	// outcome has room for the answer.
	outcome chan error
}

// Remove takes a member that is down out of the cluster for good. Its copies go to other members.
func (t *Term) Remove(ctx context.Context, name string) error {
	n := t.node
	if name == n.config.Node {
		return ErrMemberUp
	}
	// A node that has just been killed counts as up for a lease.
	silence, cancel := context.WithTimeout(ctx, n.config.Lease+n.config.pulse())
	defer cancel()
	if !await(silence, func() bool { return !t.isUp(name) }) {
		return ErrMemberUp
	}
	r := removal{name: name, outcome: make(chan error, 1)}
	select {
	case t.steward.removals <- r:
		return <-r.outcome
	case <-t.Done():
		return errors.New("the leader is changing")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// isUp also counts the nodes of an earlier version, which have a link but send no reports.
func (t *Term) isUp(name string) bool {
	_, isLinked := t.gateway.linked.Load(name)
	return isLinked || t.node.roster.isLive(name)
}

func (s *steward) remove(ctx context.Context, name string) error {
	id, isMember := s.everyMember()[name]
	if !isMember {
		return ErrNoMember
	}
	if s.config.isEmbedded() {
		if err := s.removeServer(ctx, id); err != nil {
			return fmt.Errorf("JetStream has not removed the server of %s: %w", name, err)
		}
	}
	s.term.Store.DeleteMember(name)
	s.mu.Lock()
	delete(s.members, name)
	s.mu.Unlock()
	settled := slices.DeleteFunc(slices.Clone(s.noted().Settled), func(other string) bool { return other == name })
	s.note(func(r *report) { r.Settled = settled })
	s.log.Info("a member has been removed", "node", name)
	return s.term.Store.Commit().Wait()
}

// removeServer tries for as long as JetStream's group may need to replace the server as its leader.
func (s *steward) removeServer(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(ctx, 2*longestElection)
	defer cancel()
	for {
		err := s.server.removeServer(ctx, id, 2*s.config.pulse())
		_, isInGroup := s.server.group()[id]
		if err == nil && !isInGroup {
			return nil
		}
		if !pause(ctx, pollInterval) {
			return errors.Join(err, ctx.Err())
		}
	}
}
