package rpcwire

// These HTTP headers let a cluster run a call once, however often it is sent.
const (
	// CallHeader has an id that no other call of the session has.
	CallHeader = "Xbroker-Call"
	// RepeatHeader has any value if the call has been sent before.
	RepeatHeader = "Xbroker-Repeat"
)
