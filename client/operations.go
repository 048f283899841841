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
	for err == nil {
		var chunk []byte
		if chunk, err = invoke[[]byte](ctx, s, "backup.read", written); len(chunk) == 0 {
			break
		}
		_, err = to.Write(chunk)
		written += int64(len(chunk))
	}
	if err == nil && written != size {
		err = fmt.Errorf("the backup has ended after %d of %d bytes", written, size)
	}
	return written, err
}

// Node is a member of a cluster. A single broker is its own leader.
type Node struct {
	Name     string `json:"name"`
	Leader   bool   `json:"leader"`
	Up       bool   `json:"up"`
	Sessions int64  `json:"sessions"`
}

// Nodes returns the nodes, by name.
func (s *Session) Nodes(ctx context.Context) ([]Node, error) {
	return invoke[[]Node](ctx, s, "broker.nodes")
}
