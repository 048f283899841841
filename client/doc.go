// Package client connects Go programs to xbroker, over SOCKET or XML-RPC.
//
// A [Session] is safe for concurrent use, keeps itself alive, and reconnects.
// The URL chooses the protocol:
//
//	socket://host:7607    SOCKET; sockets:// adds TLS, ?compress=zlib:stream or zlib packs
//	http://host:8080      XML-RPC with long polling; https:// adds TLS
//
// # Durable subscribers
//
// With [Permanent], a session and its queue stay in the broker while the program
// is away, and [Session.Close] only disconnects. Only [Session.Destroy] ends it.
//
// # What survives a broken connection
//
// Over SOCKET, everything: calls wait, each publish takes effect once, and each
// update comes once, in order. Where that cannot be kept, the session fails and
// [Session.Err] says why. A durable session also outlasts a restart of the
// broker; then persistent messages come at least once, and repeats are marked.
//
// Over XML-RPC updates come at least once, with repeats marked, and a call that
// was under way returns [qos.ErrNoConnection]: it may have taken effect or not.
//
// # Clusters
//
// Name the other nodes with [Fallback]. The session leaves a node that fails or
// falls silent, and repeats its unanswered calls at another, where they take
// effect once. A [Lock] is given up before the cluster can pass it on.
//
// # Errors
//
// The broker's refusals are [*qos.Error] values, to be tested with errors.Is
// against codes such as [qos.ErrAccessDenied]. If a call's context ends first,
// the call may still take effect.
package client
