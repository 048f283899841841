package main

import (
	"context"
	"fmt"

	"github.com/xbroker/xbroker/client"
)

type nodesCommand struct{}

type nodeRow client.Node

func (r nodeRow) cells() []string {
	state := "down"
	if r.Leader {
		state = "leader"
	} else if r.Up {
		state = "follower"
	}
	return []string{r.Name, state, fmt.Sprint(r.Sessions)}
}

func (*nodesCommand) run(ctx context.Context, g *globals) error {
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		nodes, err := s.Nodes(ctx)
		if err != nil {
			return err
		}
		rows := make([]nodeRow, len(nodes))
		for i, n := range nodes {
			rows[i] = nodeRow(n)
		}
		return show(g, "NODE STATE SESSIONS", rows...)
	})
}
