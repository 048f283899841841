package socket

import (
	"context"
	"net"
	"slices"

	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// newRelay takes the SOCKET connections of a node of a cluster.
func newRelay(env protocol.RelayEnv) protocol.Service {
	return protocol.NewRelay(env, func(ctx context.Context, client net.Conn) { relay(ctx, env, client) })
}

// relay passes one client to the leader. Its first frame decides how: a client with recovery counts
// its bytes and fails over by itself, so they are copied. Any other gets a [frameRelay].
func relay(ctx context.Context, env protocol.RelayEnv, client net.Conn) {
	r := newFrameRelay(env, client)
	first, err := r.reader.Next()
	if err != nil {
		return
	}
	options, _ := qos.NewReader().Connect(firstQoS(first)) // the leader tells of any error
	hasRecovery := string(first.Method) == sockwire.Connect && options.Recovery != nil
	if hasRecovery {
		protocol.Copy(ctx, env, client, slices.Concat(first.Raw, r.reader.Rest()))
		return
	}
	r.run(ctx, first)
}
