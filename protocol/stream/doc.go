// Package stream moves a protocol's bytes over a connection, and without loss over those that replace it.
// It knows nothing of what a message looks like. The broker and the Go client both use it.
//
// [Output] is the sending half, and [Input] the receiving one. Neither holds a buffer while it is idle.
// A [RequestBudget] bounds the memory that the large requests of all connections take together.
//
// # Recovery
//
// A stream is the bytes that one side sends from [Output.Begin] on. A position is a count of them. The sender keeps
// what it has written until the receiver acknowledges a later position, which [Receipts] tells it when to do. After a
// break, each side tells the other its position after the last whole message that it has got, and the other sends the
// rest. If that is no longer kept, [Output.Resume] fails: there is never a gap.
//
//	       acked            keptTo           end
//	─────────┼─────────────────┼──────────────┤
//	forgotten  written and kept    pending
package stream
