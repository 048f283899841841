package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// candidacy is what a node knows when it wants to claim the lead. Its rules keep a
// cluster from serving less than it has acknowledged, and from having two leaders.
//
// Each acknowledged entry is on a majority of the keepers. If a majority is intact, one
// of those has the entry still, and JetStream elects no server that lacks it. A newcomer
// counts as intact, since it has forgotten nothing. Fewer would not do, though two of four
// meet every majority: two wiped servers that have begun to catch up can elect a third that is behind.
type candidacy struct {
	// claimer is the node that wants to lead. It has read the log to its last entry.
	claimer report
	last    entry
	// answers has the fresh reports of all nodes that have answered, with the claimer's, by name.
	answers map[string]report
	// highWaterMarks is as in [peers].
	highWaterMarks map[int64]highWaterMark

	// The rest matters only for embedded servers.
	isEmbedded bool
	voters     []keeper
	// earlier has the keepers that are up but send no reports, since they run an earlier version.
	earlier []string
	// firstProcesses has each [member.FirstProcess], by name.
	firstProcesses map[string]string
}

var (
	// errNotYet is an objection that needs no operator.
	errNotYet  = errors.New("another node leads, or is about to")
	errLogLost = errors.New("the log has lost entries; see the manual on how to restore a cluster")
)

// isFounding reports whether no leader has served from this log.
func (c candidacy) isFounding() bool { return c.last.node == "" }

// objection returns why the node must not claim, or nil.
func (c candidacy) objection() error {
	if err := c.checkLength(); err != nil {
		return err
	}
	if c.isFounding() {
		return c.checkFounding()
	}
	if !c.isEmbedded {
		return nil
	}
	if err := c.checkIntact(); err != nil {
		return err
	}
	return c.checkUnbound()
}

// checkLength objects if any node has seen more than the log has now.
func (c candidacy) checkLength() error {
	marks := make(map[int64]highWaterMark)
	maps.Copy(marks, c.highWaterMarks)
	for _, r := range c.answers {
		if r.leads() && r.Position > c.last.position {
			return errNotYet
		}
		raiseMark(marks, r)
	}
	for cluster, furthest := range marks {
		isOwn := cluster == c.last.cluster
		if isOwn && furthest.position > c.last.position {
			return fmt.Errorf("%w: the node %s has seen %d, and there are %d",
				errLogLost, furthest.node, furthest.position, c.last.position)
		}
		// Beside a log that has served, such a node is a stranger. Beside a new log it is a survivor.
		if !isOwn && c.isFounding() {
			return fmt.Errorf("%w: the log is new, and the node %s has a store from an earlier one",
				errLogLost, furthest.node)
		}
	}
	return nil
}

// checkFounding wants to hear from every node, since any of them might have a store.
func (c candidacy) checkFounding() error {
	for _, r := range c.answers {
		if r.WantsImport && !c.claimer.WantsImport {
			return errNotYet
		}
	}
	if !c.isEmbedded {
		return nil
	}
	present := len(c.answers) + len(c.earlier)
	expected := max(c.claimer.Peers, len(c.voters))
	if present < expected {
		return fmt.Errorf("a new cluster needs all of its %d nodes, and has %d", expected, present)
	}
	return nil
}

// checkIntact objects unless a majority of the voters has forgotten nothing.
func (c candidacy) checkIntact() error {
	intact := c.votersThat(func(r report) bool {
		isNewcomer := r.Process != "" && r.Process == c.firstProcesses[r.Node]
		return r.IsIntact || isNewcomer
	})
	if len(intact) < majorityOf(len(c.voters)) {
		return fmt.Errorf("of the %d nodes that keep the log, too few are up and have their copy: [%s]",
			len(c.voters), strings.Join(intact, " "))
	}
	if !c.claimer.IsIntact {
		return errNotYet
	}
	return nil
}

// checkUnbound objects while a leader may have a lease.
func (c candidacy) checkUnbound() error {
	// An import replaces a cluster that has no sessions, and so no locks.
	if c.last.kind == resignation || c.claimer.WantsImport {
		return nil
	}
	unbound := c.votersThat(func(r report) bool {
		// A new process does not know for how long its last one has vouched.
		mayHavePromised := r.Uptime < longerThan(c.last.lease)
		return !r.IsBound && !mayHavePromised
	})
	if len(unbound) < majorityOf(len(c.voters)) {
		return errNotYet
	}
	return nil
}

// votersThat returns those whose answers pass a test. The keepers of an earlier version pass each.
func (c candidacy) votersThat(passes func(report) bool) (names []string) {
	for _, k := range c.voters {
		r, hasAnswered := c.answers[k.name]
		counts := slices.Contains(c.earlier, k.name)
		if hasAnswered {
			counts = passes(r)
		}
		if counts {
			names = append(names, k.name)
		}
	}
	slices.Sort(names)
	return names
}
