package cluster

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// Member is a node of the cluster at one moment, as the leader sees it.
type Member struct {
	Name string
	// Ready is as [Node.Ready] says. Keeper is set if the node's server has a copy of the log that counts.
	Ready, Keeper bool
	// Lag counts the entries of the log that its replica lacks, as far as is known.
	Lag int64
	// Differs names the settings that are not the leader's.
	Differs []string
}

// Census is the members of a cluster, by name.
type Census struct {
	Members []Member
	// SpareLosses is how many more nodes, whichever they are, the cluster can lose and go on.
	SpareLosses int
}

// Census lists all members, with those that are down.
func (t *Term) Census() Census {
	n := t.node
	view := n.logView()
	var c Census
	for _, name := range slices.Sorted(maps.Keys(t.steward.everyMember())) {
		c.Members = append(c.Members, t.describe(name, view))
	}
	c.SpareLosses = spareLosses(c.Members, view.voters(), n.config.isEmbedded())
	return c
}

func (t *Term) describe(name string, view streamView) Member {
	n := t.node
	k, isKeeper := view.keeper(name)
	m := Member{Name: name, Keeper: n.config.isEmbedded() && isKeeper && !k.isPending}
	h, wasHeard := n.roster.last(name)
	switch {
	case name == n.config.Node:
		m.Ready = n.Ready() == nil
	case wasHeard && n.roster.isFresh(h):
		m.Ready = h.IsReady
		m.Lag = h.lag
		m.Differs = differences(n.noted().Settings, h.Settings)
	case t.isUp(name) && !wasHeard: // it runs an earlier version
		m.Ready = true
	default:
		m.Lag = max(t.position()-cmp.Or(h.Position, t.steward.lastPosition(name)), 0)
	}
	return m
}

// spareLosses counts only ready nodes. With embedded servers both the keepers of the log and JetStream's
// group of all members need a majority. With an existing NATS one node is enough, but its servers count too.
func spareLosses(members []Member, voters []keeper, isEmbedded bool) int {
	var ready, readyKeepers, currentVoters int
	for _, m := range members {
		if m.Ready {
			ready++
		}
		if m.Ready && m.Keeper {
			readyKeepers++
		}
	}
	if isEmbedded {
		return min(spareOf(readyKeepers, len(voters)), spareOf(ready, len(members)))
	}
	for _, k := range voters {
		if k.isInTouch() {
			currentVoters++
		}
	}
	return min(max(ready-1, 0), spareOf(currentVoters, len(voters)))
}

// everyMember returns the ids of the members' servers by name. It adds the servers that have no record,
// since they run an earlier version. One whose name is not known goes by its id.
func (s *steward) everyMember() map[string]string {
	unrecorded := s.servers()
	ids := map[string]string{s.config.Node: s.noted().ServerID}
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, m := range s.members {
		ids[name] = m.ServerID
		delete(unrecorded, m.ServerID)
	}
	for id, name := range unrecorded {
		ids[cmp.Or(name, id)] = id
	}
	return ids
}

func (s *steward) lastPosition(name string) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members[name].Position
}

// differences returns the names of the digests that both have, and that are not equal.
func differences(own, other map[string]string) (names []string) {
	for name, digest := range other {
		if ours, isShared := own[name]; isShared && ours != digest {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// difference is what differs on one node, and since when.
type difference struct {
	settings string
	since    time.Time
	isLogged bool
}

// compareSettings warns once of each difference that lasts, since a reload does not reach all nodes at once.
func (s *steward) compareSettings() {
	own := s.noted().Settings
	for _, h := range s.roster.live() {
		settings := strings.Join(differences(own, h.Settings), ", ")
		d := s.differing[h.Node]
		if d.settings != settings {
			d = difference{settings: settings, since: time.Now()}
		}
		if settings != "" && !d.isLogged && time.Since(d.since) > s.config.Lease {
			s.log.Warn("a node's settings differ from the leader's, and apply if it leads", "node", h.Node, "settings", settings)
			d.isLogged = true
		}
		s.differing[h.Node] = d
	}
}
