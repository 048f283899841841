package cluster

import (
	"encoding/json"
	"fmt"
	"time"
)

// member is the record of a node that belongs to the cluster. The store keeps it as JSON.
// A node of the first released version has none.
type member struct {
	ServerID string `json:",omitempty"`
	// Peers is the length of its cluster.peers.
	Peers int `json:",omitempty"`
	// FirstProcess is the process with which it has become a member, if it kept no copy of the log then.
	// That process has been running since before its first vote, so it cannot have forgotten one.
	FirstProcess string `json:"FirstRun,omitempty"`
	// JoinedAt is when it has become a member. LostAt is when it was last heard, and is set only while it is down.
	JoinedAt time.Time
	LostAt   time.Time `json:",omitzero"`
	// Position is where it was in the log then.
	Position int64 `json:",omitempty"`
}

// decodeMembers reads the records of the store, by name.
func decodeMembers(records map[string]string) (map[string]member, error) {
	members := make(map[string]member)
	for name, record := range records {
		var m member
		if err := json.Unmarshal([]byte(record), &m); err != nil {
			return nil, fmt.Errorf("the member %s: %w", name, err)
		}
		members[name] = m
	}
	return members, nil
}

func (m member) isDown() bool { return !m.LostAt.IsZero() }

// droppedLeases is how long a member must be down before shorter lists of peers count as its removal.
const droppedLeases = 20

// isSurplus reports whether a member that is down has no place in the cluster any more. That needs as many nodes
// up as the longest of their lists of peers has. Then either a newcomer has replaced it, or the lists have dropped it.
//
// The rule counts the peers and does not compare them, since a node has other addresses behind NAT, or by DNS.
func isSurplus(m member, members map[string]member, now time.Time, lease time.Duration) bool {
	if !m.isDown() {
		return false
	}
	var up, listed int
	var isReplaced bool
	for _, other := range members {
		if other.isDown() {
			continue
		}
		up++
		listed = max(listed, other.Peers)
		isReplaced = isReplaced || other.JoinedAt.After(m.LostAt)
	}
	if listed < fewestKeepers || up < listed {
		return false
	}
	isDropped := m.Peers > listed && now.Sub(m.LostAt) > droppedLeases*lease
	return isReplaced || isDropped
}

// spareOf returns how many of the sound ones among some voters can be lost while a majority is left.
func spareOf(sound, voters int) int { return max(sound-majorityOf(voters), 0) }
