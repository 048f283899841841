package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// ballot is what a node knows when it wants to claim the lead. Its rules keep a
// cluster from serving less than it has acknowledged, and from having two leaders.
//
// Each acknowledged entry is on a majority of the keepers. If a majority is intact, one
// of those has the entry still, and JetStream elects no server that lacks it. A newcomer
// counts as intact, since it has forgotten nothing. Fewer would not do, though two of four
// meet every majority: two wiped servers that have begun to catch up can elect a third that is behind.
type ballot struct {
	// claimer is the node that wants to lead. It has read the log to its last entry.
	claimer report
	last    entry
	// answers has the fresh reports of all nodes that have answered, with the claimer's, by name.
	answers map[string]report
	// reaches is as in the [roster].
	reaches map[int64]reach

	// The rest matters only for embedded servers.
	isEmbedded bool
	voters     []keeper
	// earlier has the keepers that are up but send no reports, since they run an earlier version.
	earlier []string
	// firstRuns has each [member.FirstRun], by name.
	firstRuns map[string]string
}

var (
	// errNotYet is an objection that needs no operator.
	errNotYet  = errors.New("another node leads, or is about to")
	errLogLost = errors.New("the log has lost entries; see the manual on how to restore a cluster")
)

// isFounding reports whether no leader has served from this log.
func (b ballot) isFounding() bool { return b.last.node == "" }

// objection returns why the node must not claim, or nil.
func (b ballot) objection() error {
	if err := b.checkLength(); err != nil {
		return err
	}
	if b.isFounding() {
		return b.checkFounding()
	}
	if !b.isEmbedded {
		return nil
	}
	if err := b.checkIntact(); err != nil {
		return err
	}
	return b.checkUnbound()
}

// checkLength objects if any node has seen more than the log has now.
func (b ballot) checkLength() error {
	reaches := make(map[int64]reach)
	maps.Copy(reaches, b.reaches)
	for _, r := range b.answers {
		if r.leads() && r.Position > b.last.position {
			return errNotYet
		}
		extendReach(reaches, r)
	}
	for cluster, furthest := range reaches {
		isOwn := cluster == b.last.cluster
		if isOwn && furthest.position > b.last.position {
			return fmt.Errorf("%w: the node %s has seen %d, and there are %d",
				errLogLost, furthest.node, furthest.position, b.last.position)
		}
		// Beside a log that has served, such a node is a stranger. Beside a new log it is a survivor.
		if !isOwn && b.isFounding() {
			return fmt.Errorf("%w: the log is new, and the node %s has a store from an earlier one", errLogLost, furthest.node)
		}
	}
	return nil
}

// checkFounding wants to hear from every node, since any of them might have a store.
func (b ballot) checkFounding() error {
	for _, r := range b.answers {
		if r.WantsImport && !b.claimer.WantsImport {
			return errNotYet
		}
	}
	if !b.isEmbedded {
		return nil
	}
	present := len(b.answers) + len(b.earlier)
	expected := max(b.claimer.Peers, len(b.voters))
	if present < expected {
		return fmt.Errorf("a new cluster needs all of its %d nodes, and has %d", expected, present)
	}
	return nil
}

func (b ballot) checkIntact() error {
	intact := b.votersThat(func(r report) bool {
		isNewcomer := r.Run != "" && r.Run == b.firstRuns[r.Node]
		return r.IsIntact || isNewcomer
	})
	if len(intact) < majorityOf(len(b.voters)) {
		return fmt.Errorf("of the %d nodes that keep the log, too few are up and have their copy: [%s]",
			len(b.voters), strings.Join(intact, " "))
	}
	if !b.claimer.IsIntact {
		return errNotYet
	}
	return nil
}

// checkUnbound objects while a leader may have a lease.
func (b ballot) checkUnbound() error {
	// An import replaces a cluster that has no sessions, and so no locks.
	if b.last.kind == resignation || b.claimer.WantsImport {
		return nil
	}
	unbound := b.votersThat(func(r report) bool {
		// A new process does not know for how long its last one has vouched.
		mayHavePromised := r.Uptime < outlast(b.last.lease)
		return !r.IsBound && !mayHavePromised
	})
	if len(unbound) < majorityOf(len(b.voters)) {
		return errNotYet
	}
	return nil
}

// votersThat returns those whose answers pass a test. The keepers of an earlier version pass each.
func (b ballot) votersThat(passes func(report) bool) (names []string) {
	for _, k := range b.voters {
		r, hasAnswered := b.answers[k.name]
		if hasAnswered && passes(r) || !hasAnswered && slices.Contains(b.earlier, k.name) {
			names = append(names, k.name)
		}
	}
	slices.Sort(names)
	return names
}
