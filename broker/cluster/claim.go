package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// claim takes the lead if that is free, and safe. It returns nil unless the node leads now.
func (f *follower) claim(ctx context.Context) (*term, error) {
	if !f.mayTry() {
		return nil, nil
	}
	// What was heard before the log is asked cannot be newer than its answer.
	marks := f.peers.knownMarks()
	view, err := f.viewLog(ctx)
	if err != nil {
		f.waitFor(err)
		return nil, nil
	}
	if view.end() < f.last.position {
		return nil, f.explainShortLog(ctx, view)
	}
	if f.isUnverified.Load() {
		f.waitFor(errUnverified)
		return nil, nil
	}
	if view.end() > f.last.position {
		return nil, nil
	}
	if err := f.checkImport(); err != nil {
		return nil, err
	}
	if err := f.completeLast(ctx); err != nil {
		return nil, err
	}
	if !f.mayTry() { // the last entry may have told of a longer lease
		return nil, nil
	}
	if f.yields(view) {
		return nil, nil
	}
	c, err := f.newCandidacy(view, marks)
	if err != nil {
		return nil, err
	}
	objection := f.preVote(ctx, c)
	if objection != nil {
		f.waitFor(objection)
		return nil, nil
	}
	return f.begin(ctx, f.last, f.mark, f.wantsImport())
}

func (f *follower) mayTry() bool { return f.isLeadFree() || f.wantsImport() }

// isLeadFree reports whether the log's last leader has resigned, or can have no lease from an append.
func (f *follower) isLeadFree() bool {
	if f.last.position == 0 || f.last.kind == resignation {
		return true
	}
	return time.Since(f.heardAt) > longerThan(max(f.config.Lease, f.last.lease))
}

// explainShortLog deals with a log that has less than the node has seen. A server that
// wrongly thinks it leads the stream can say so too, which is why the node only waits.
func (f *follower) explainShortLog(ctx context.Context, view streamView) error {
	if view.end() > 0 {
		e, err := f.storage.next(ctx, view.end())
		if err == nil && e.cluster != f.last.cluster && e.node != "" {
			return f.foreign()
		}
	}
	f.waitFor(fmt.Errorf("%w: this node has seen %d, and there are %d", errLogLost, f.last.position, view.end()))
	return nil
}

// checkImport refuses an import into a cluster that is in use.
func (f *follower) checkImport() error {
	if !f.wantsImport() {
		return nil
	}
	isEmpty, err := f.replica.IsEmpty()
	if err != nil {
		return err
	}
	if !isEmpty {
		return fmt.Errorf("%w: cluster.import needs a cluster without topics and sessions", errUnusable)
	}
	return nil
}

// completeLast reads the last entry if only its position is known, from the replica.
func (f *follower) completeLast(ctx context.Context) error {
	if f.last.kind != "" || f.last.position == 0 {
		return nil
	}
	e, err := f.storage.next(ctx, f.last.position)
	if err != nil {
		return err
	}
	if e.cluster != f.last.cluster {
		return f.foreign()
	}
	f.last.kind = e.kind
	f.last.node = e.node
	f.last.lease = e.lease
	return nil
}

// yields lets the node of the server that leads the stream go first, for a short
// while. Then only one node's loss needs an election.
func (f *follower) yields(view streamView) bool {
	if f.wantsImport() || view.leader == f.conn.ConnectedServerName() {
		return false
	}
	isFirst := func(h peerReport) bool { return h.Server == view.leader && !h.IsLeaving }
	if !slices.ContainsFunc(f.peers.live(), isFirst) {
		return false
	}
	f.vacantAt = cmp.Or(f.vacantAt, time.Now())
	return time.Since(f.vacantAt) < 2*f.config.reportInterval()
}

// newCandidacy gathers what the node knows before it asks the others.
func (f *follower) newCandidacy(view streamView, marks map[int64]highWaterMark) (candidacy, error) {
	records, err := f.replica.Members()
	if err != nil {
		return candidacy{}, err
	}
	members, err := decodeMembers(records)
	if err != nil {
		return candidacy{}, err
	}
	own := f.report()
	c := candidacy{
		claimer:        own,
		last:           f.last,
		answers:        make(map[string]report),
		highWaterMarks: marks,
		isEmbedded:     f.config.isEmbedded(),
		voters:         view.voters(),
		firstProcesses: make(map[string]string),
	}
	for name, m := range members {
		c.firstProcesses[name] = m.FirstProcess
	}
	for _, k := range c.voters {
		_, isRecorded := members[k.name]
		_, hasReported := f.peers.last(k.name)
		isUnknown := !isRecorded && !hasReported && k.name != own.Node
		if k.isCurrent && isUnknown {
			c.earlier = append(c.earlier, k.name)
		}
	}
	return c, nil
}

// preVote asks all nodes for their reports, and returns the objection that remains after a report interval.
//
// The answers, with the node's own, all date from within one heartbeat interval, and a node stays bound for that
// much longer than a lease. So if a majority says that it is not bound, no lease was left when the pre-vote began.
func (f *follower) preVote(ctx context.Context, c candidacy) error {
	leadersHeartbeat := heartbeatIntervalOf(cmp.Or(f.last.lease, f.config.Lease))
	ctx, cancel := context.WithTimeout(ctx, min(f.config.reportInterval(), leadersHeartbeat))
	defer cancel()
	answers, err := f.conn.SubscribeSync(f.conn.NewInbox())
	if err != nil {
		return err
	}
	defer func() { _ = answers.Unsubscribe() }() // it fails only without a connection
	if err := f.conn.PublishRequest(f.config.subject("canvass"), answers.Subject, nil); err != nil {
		return err
	}
	// Nothing says how many nodes an existing NATS has, so all get their time to object to a founding.
	hearsAll := c.isFounding() && !c.isEmbedded
	for {
		m, err := answers.NextMsgWithContext(ctx)
		if err != nil {
			return c.verdict()
		}
		r, isValid := decodeReport(m)
		if !isValid {
			continue
		}
		c.answers[r.Node] = r
		c.earlier = slices.DeleteFunc(c.earlier, func(name string) bool { return name == r.Node })
		if !hearsAll && c.verdict() == nil {
			return nil
		}
	}
}

// verdict is the objection, or an error if NATS has not even brought the claimer's own answer.
func (c candidacy) verdict() error {
	if _, hasAnswered := c.answers[c.claimer.Node]; !hasAnswered {
		return errors.New("NATS does not pass the nodes' reports on")
	}
	return c.objection()
}
