package cluster

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// memberList shows the members to the broker of a term. It implements [broker.Members].
type memberList struct{ *term }

// List returns all members by name, with those that are down.
func (l memberList) List() []broker.NodeStatus {
	view := l.node.logView()
	var members []broker.NodeStatus
	for _, name := range slices.Sorted(maps.Keys(l.membership.everyMember())) {
		members = append(members, l.statusOf(name, view))
	}
	spare := spareLosses(members, view.voters(), l.node.config.isEmbedded())
	for i := range members {
		members[i].SpareLosses = int64(spare)
	}
	return members
}

// Remove is [term.remove], with the error codes that clients get.
func (l memberList) Remove(ctx context.Context, name string) error {
	err := l.remove(ctx, name)
	if err == nil {
		return nil
	}
	code := qos.ErrStoreUnavailable
	if errors.Is(err, errNoMember) || errors.Is(err, errMemberUp) {
		code = qos.ErrIllegalArgument
	}
	return code.Errorf("%q is not removed: %v", name, err)
}

// statusOf returns a member as the leader sees it.
func (t *term) statusOf(name string, view streamView) broker.NodeStatus {
	n := t.node
	k, isKeeper := view.keeper(name)
	status := broker.NodeStatus{Name: name, Keeper: n.config.isEmbedded() && isKeeper && !k.isPending}
	last, wasHeard := n.peers.last(name)
	switch {
	case name == n.config.Node:
		status.Ready = n.Ready() == nil
	case wasHeard && n.peers.isFresh(last):
		status.Ready = last.IsReady
		status.Lag = last.lag
		status.Differs = strings.Join(differences(n.ownReport().Settings, last.Settings), ",")
	case t.isUp(name) && !wasHeard: // it runs an earlier version
		status.Ready = true
	default:
		position := cmp.Or(last.Position, t.membership.lastPosition(name))
		status.Lag = max(t.position()-position, 0)
	}
	return status
}

// spareLosses returns how many more nodes, whichever they are, the cluster can lose and go on.
//
// Only ready nodes count. With embedded servers both the keepers of the log and JetStream's
// group of all members need a majority. With an existing NATS one node is enough, but its servers count too.
func spareLosses(members []broker.NodeStatus, voters []keeper, isEmbedded bool) int {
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
func (ms *membership) everyMember() map[string]string {
	unrecorded := ms.servers()
	ids := map[string]string{ms.config.Node: ms.ownReport().ServerID}
	ms.mu.Lock()
	defer ms.mu.Unlock()
	for name, m := range ms.members {
		ids[name] = m.ServerID
		delete(unrecorded, m.ServerID)
	}
	for id, name := range unrecorded {
		ids[cmp.Or(name, id)] = id
	}
	return ids
}

func (ms *membership) lastPosition(name string) int64 {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return ms.members[name].Position
}
