package broker

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/auth"
)

// NodeStatus is a node at one moment. A single broker is its own leader.
type NodeStatus struct {
	Name       string
	Leader, Up bool
	// Sessions counts those whose last login has come through it.
	Sessions int64
}

// Nodes returns the leader, the nodes that have joined it, and those of its stored sessions, by name.
func (b *Broker) Nodes() []NodeStatus {
	sessions := make(map[string]int64)
	b.mu.Lock()
	all, live := []NodeStatus{{Name: b.config.Node, Leader: true, Up: true}}, b.roster.All()
	for name, n := range b.nodes {
		all = append(all, NodeStatus{Name: name, Up: n.up})
	}
	b.mu.Unlock()
	for _, s := range live {
		sessions[s.Node()]++
	}
	for i := range all {
		all[i].Sessions = sessions[all[i].Name]
	}
	slices.SortFunc(all, func(a, b NodeStatus) int { return strings.Compare(a.Name, b.Name) })
	return all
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
