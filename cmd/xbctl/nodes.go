package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/xbroker/xbroker/client"
)

// nodesCommand groups the commands on the members of a cluster. By itself it lists them.
type nodesCommand struct {
	Remove *nodesRemoveCommand `arg:"subcommand:remove" help:"take a node that is down out of the cluster for good"`
}

type nodeRow client.Node

func (r nodeRow) cells() []string {
	log := "-"
	if r.Keeper {
		log = "kept"
	}
	return []string{r.Name, r.state(), fmt.Sprint(r.Sessions), log, fmt.Sprint(r.Lag), cmp.Or(r.Differs, "-")}
}

func (r nodeRow) state() string {
	switch {
	case r.Leader:
		return "leader"
	case !r.Up:
		return "down"
	case !r.Ready:
		return "catching-up"
	}
	return "follower"
}

func (*nodesCommand) run(ctx context.Context, g *globals) error {
	return g.withSession(ctx, func(ctx context.Context, s *client.Session) error {
		nodes, err := s.Nodes(ctx)
		if err != nil {
			return err
		}
		rows := make([]nodeRow, len(nodes))
		for i, n := range nodes {
			rows[i] = nodeRow(n)
		}
		if err := show(g, "NODE STATE SESSIONS LOG LAG DIFFERS", rows...); err != nil {
			return err
		}
		if g.JSON || len(nodes) < 2 {
			return nil
		}
		_, err = fmt.Println(describeSpare(nodes[0].SpareLosses))
		return written(err)
	})
}

func describeSpare(losses int64) string {
	switch losses {
	case 0:
		return "The cluster cannot lose another node."
	case 1:
		return "The cluster can lose 1 more node."
	}
	return fmt.Sprintf("The cluster can lose %d more nodes.", losses)
}

type nodesRemoveCommand struct {
	Name string `arg:"positional,required" help:"its cluster.node.id"`
}

func (c *nodesRemoveCommand) run(ctx context.Context, g *globals) error {
	return g.withSession(ctx, func(ctx context.Context, s *client.Session) error {
		return s.RemoveNode(ctx, c.Name)
	})
}
