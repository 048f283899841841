package broker

import (
	"context"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// NodeStatus is a node at one moment. A single broker is its own leader.
type NodeStatus struct {
	Name       string
	Leader, Up bool
	// Sessions counts those whose last login has come through it.
	Sessions int64
	// Ready is set if it is up and has caught up. Keeper is set if it has a copy of the cluster's log.
	Ready, Keeper bool
	// Lag counts the entries of the log that its replica lacks.
	Lag int64
	// Differs is a comma list of the settings that are not the leader's: limits, passwords or roles.
	Differs string
	// SpareLosses is how many more nodes the cluster can lose and go on. It is the same for each node.
	SpareLosses int64
}

// Nodes returns the members of the cluster, with those that are down, by name.
func (b *Broker) Nodes() []NodeStatus {
	var all []NodeStatus
	members := b.members()
	if members != nil {
		all = members.List()
	}
	isUp := map[string]bool{b.config.Node: true}
	b.mu.Lock()
	for name, n := range b.nodes {
		isUp[name] = n.up || name == b.config.Node
	}
	live := b.roster.All()
	b.mu.Unlock()

	for name, up := range isUp {
		isListed := slices.ContainsFunc(all, func(n NodeStatus) bool { return n.Name == name })
		if !isListed && (up || members == nil) {
			all = append(all, NodeStatus{Name: name, Ready: up && members == nil, SpareLosses: spareLosses(all)})
		}
	}
	sessions := make(map[string]int64)
	for _, s := range live {
		sessions[s.Node()]++
	}
	for i := range all {
		n := &all[i]
		n.Leader = n.Name == b.config.Node
		n.Up = isUp[n.Name]
		n.Ready = n.Ready && n.Up
		n.Sessions = sessions[n.Name]
	}
	slices.SortFunc(all, func(a, b NodeStatus) int { return strings.Compare(a.Name, b.Name) })
	return all
}

func spareLosses(nodes []NodeStatus) int64 {
	if len(nodes) == 0 {
		return 0
	}
	return nodes[0].SpareLosses
}

// members returns nil for a single broker.
func (b *Broker) members() Members {
	if !b.isClustered() {
		return nil
	}
	return b.config.Cluster.Members
}

// RemoveNode takes a node that is down out of the cluster for good. It needs an administrator.
func (s *Session) RemoveNode(ctx context.Context, name string) error {
	if err := s.beginWith(auth.Administer, ""); err != nil {
		return err
	}
	members := s.broker.members()
	if members == nil {
		return qos.ErrIllegalArgument.Errorf("the broker is no cluster")
	}
	endWait, err := s.beginWait()
	if err != nil {
		return err
	}
	defer endWait()
	GiveWaitNotice(ctx)
	return members.Remove(ctx, name)
}

// Nodes is [Broker.Nodes] for a client with view_session.
func (s *Session) Nodes() ([]NodeStatus, error) {
	if err := s.beginWith(auth.ViewSession, ""); err != nil {
		return nil, err
	}
	return s.broker.Nodes(), nil
}

func (b *Broker) knowsNode(name string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return name == b.config.Node || b.nodes[name] != nil
}

func (b *Broker) liveNodes() (names []string) {
	for _, n := range b.Nodes() {
		if n.Up {
			names = append(names, n.Name)
		}
	}
	return names
}
