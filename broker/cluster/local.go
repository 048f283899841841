package cluster

import (
	"context"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// JetStream's servers form a group of their own, which decides where the streams are kept.
// A server joins it by connecting, and stays until it is removed.
const serverGroup = "_meta_"

// localCopy is a stream as the embedded server has it.
type localCopy struct {
	end int64
	// leader is the server that it follows, or nothing during an election.
	leader string
}

// copyOf returns the zero value if the server does not keep the stream.
func (e *embedded) copyOf(stream string) localCopy {
	info, err := e.Jsz(&server.JSzOptions{Account: server.DEFAULT_GLOBAL_ACCOUNT, Streams: true})
	if err != nil {
		return localCopy{}
	}
	for _, account := range info.AccountDetails {
		for _, s := range account.Streams {
			if s.Name == stream && s.Cluster != nil {
				return localCopy{end: int64(s.State.LastSeq), leader: s.Cluster.Leader}
			}
		}
	}
	return localCopy{}
}

func (e *embedded) leads(stream string) bool {
	return e.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, stream)
}

func (e *embedded) groupState() server.RaftzGroup {
	status := e.Raftz(&server.RaftzOptions{GroupFilter: serverGroup})
	if status == nil {
		return server.RaftzGroup{}
	}
	return (*status)[server.DEFAULT_SYSTEM_ACCOUNT][serverGroup]
}

// group returns the names of JetStream's servers by their ids. The name of one that
// has been away since this server has started is empty.
func (e *embedded) group() map[string]string {
	names := map[string]string{e.Node(): e.Name()}
	for id, peer := range e.groupState().Peers {
		names[id] = peer.Name
	}
	return names
}

// removeServer takes a server out of the group. JetStream gives its copies to others.
func (e *embedded) removeServer(ctx context.Context, id string, timeout time.Duration) error {
	request := server.JSApiMetaServerRemoveRequest{Peer: id}
	err := ask(ctx, e.system, timeout, server.JSApiRemoveServer, request, new(server.ApiResponse))
	if server.IsNatsErr(err, server.JSClusterServerNotMemberErr) {
		return nil
	}
	return err
}

// stepDown passes on whatever the server leads, which spares the others an election when it stops.
func (e *embedded) stepDown(c Config) {
	ctx, cancel := context.WithTimeout(context.Background(), c.reportInterval())
	defer cancel()
	// If any of this fails there is an election, as after a crash.
	var passed []string
	for _, stream := range []string{c.logStream(), c.snapshotStream()} {
		if !e.leads(stream) {
			continue
		}
		if err := e.JetStreamStepdownStream(server.DEFAULT_GLOBAL_ACCOUNT, stream); err == nil {
			passed = append(passed, stream)
		}
	}
	if e.JetStreamIsLeader() && e.system.Publish(server.JSApiLeaderStepDown, nil) == nil {
		await(ctx, func() bool {
			state := e.groupState()
			return state.Leader != "" && state.Leader != state.ID
		})
	}
	for _, stream := range passed {
		await(ctx, func() bool { return e.followsAnother(stream) })
	}
}

func (e *embedded) followsAnother(stream string) bool {
	leader := e.copyOf(stream).leader
	return leader != "" && leader != e.Name()
}
