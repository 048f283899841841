package main

import (
	"context"
	"errors"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/qos"
)

// members shows a term's members to its broker.
type members struct{ term *cluster.Term }

func (m members) List() []broker.NodeStatus {
	census := m.term.Census()
	nodes := make([]broker.NodeStatus, len(census.Members))
	for i, n := range census.Members {
		nodes[i] = broker.NodeStatus{
			Name: n.Name, Ready: n.Ready, Keeper: n.Keeper, Lag: n.Lag,
			Differs: strings.Join(n.Differs, ","), SpareLosses: int64(census.SpareLosses),
		}
	}
	return nodes
}

func (m members) Remove(ctx context.Context, name string) error {
	err := m.term.Remove(ctx, name)
	if err == nil {
		return nil
	}
	code := qos.ErrStoreUnavailable
	if errors.Is(err, cluster.ErrNoMember) || errors.Is(err, cluster.ErrMemberUp) {
		code = qos.ErrIllegalArgument
	}
	return code.Errorf("%q is not removed: %v", name, err)
}
