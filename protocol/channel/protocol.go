package channel

import "github.com/xbroker/xbroker/qos"

// AppendFunc appends whole messages to dst, and returns the result.
// It runs under the lock of the channel's output, so it must not block.
type AppendFunc = func(dst []byte) []byte

// Codec writes the messages that the broker sends of its own accord. Each method is like an [AppendFunc].
type Codec interface {
	// CallbackType is the protocol's type of callback. A login with a callback of that type gets a tunnel.
	CallbackType() string
	// AppendUpdates appends a call with updates. The client answers it under its id.
	// Oneway updates have the id 0, and get no answer.
	AppendUpdates(dst []byte, id int64, callbackID string, updates []qos.Update) []byte
	// AppendPing appends a ping, which the client answers under its id.
	AppendPing(dst []byte, id int64) []byte
	// AppendAck tells a client with recovery how many of its bytes have arrived.
	AppendAck(dst []byte, position int64) []byte
	// AppendClosed tells a client with recovery why its session is over.
	AppendClosed(dst []byte, cause error) []byte
}

// Handler is the protocol's side of one [Conn].
type Handler interface {
	// Serve reads the client's messages and serves them in order. An error ends the connection.
	// After nil, Serve is called again on a new goroutine, which is a way to shed a stack that has grown.
	Serve() error
	// Peer names the client for the log.
	Peer() string
}
