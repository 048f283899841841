package client

import (
	"context"
	"fmt"
	"io"
)

// Backup writes a copy of the broker's store, as of one moment, and returns its
// size. It needs an administrator.
func (s *Session) Backup(ctx context.Context, to io.Writer) (written int64, err error) {
	size, err := invoke[int64](ctx, s, "backup.begin")
	if err != nil {
		return 0, err
	}
	for {
		chunk, err := invoke[[]byte](ctx, s, "backup.read", written)
		if err != nil {
			return written, err
		}
		if len(chunk) == 0 {
			break
		}
		written += int64(len(chunk))
		if _, err := to.Write(chunk); err != nil {
			return written, err
		}
	}
	if written != size {
		return written, fmt.Errorf("the backup has ended after %d of %d bytes", written, size)
	}
	return written, nil
}

// Node is a member of a cluster. A single broker is its own leader.
type Node struct {
	Name     string `json:"name"`
	Leader   bool   `json:"leader"`
	Up       bool   `json:"up"`
	Sessions int64  `json:"sessions"`
	// Ready is set if the node is up and has caught up. Keeper is set if it has a copy of the cluster's log.
	Ready  bool `json:"ready"`
	Keeper bool `json:"keeper"`
	// Lag counts the entries of the log that its replica lacks.
	Lag int64 `json:"lag"`
	// Differs is a comma list of the settings that are not the leader's: limits, passwords or roles.
	Differs string `json:"differs"`
	// SpareLosses is how many more nodes the cluster can lose and go on. It is the same for each node.
	SpareLosses int64 `json:"spareLosses"`
}

// Nodes returns the members of the cluster, with those that are down, by name.
func (s *Session) Nodes(ctx context.Context) ([]Node, error) {
	return invoke[[]Node](ctx, s, "broker.nodes")
}

// RemoveNode takes a node that is down out of the cluster for good. It needs an administrator.
func (s *Session) RemoveNode(ctx context.Context, name string) error {
	_, err := invoke[bool](ctx, s, "broker.removeNode", name)
	return err
}
