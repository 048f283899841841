// Package handover carries what a leader has only in memory to its successor, through the store.
//
// The two may be of different versions. So the fields here are encoded by name,
// and a name never changes its meaning.
package handover

import (
	"net/netip"
	"time"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// State is all that is handed over, or a part of it. Its lists name messages by their ids.
type State struct {
	// LastID is the highest id of the leader's clock. It is in the last part, and 0 without that.
	LastID int64 `cbor:",omitempty"`

	Messages  []persistence.PlainMessage `cbor:",omitempty"`
	Topics    []persistence.Topic        `cbor:",omitempty"`
	History   []HistoryEntry             `cbor:",omitempty"`
	Entries   []Entry                    `cbor:",omitempty"`
	Dead      []persistence.Dead         `cbor:",omitempty"`
	Requests  []Request                  `cbor:"Inquiries,omitempty"`
	Visitors  []Visitor                  `cbor:",omitempty"`
	Sessions  []Session                  `cbor:",omitempty"`
	Mailboxes []Mailbox                  `cbor:",omitempty"`
	// MaxSessions has the administrators' caps by user, and Properties what they have set.
	MaxSessions map[string]int64  `cbor:",omitempty"`
	Properties  map[string]string `cbor:",omitempty"`
}

// HistoryEntry is a transient message in its topic's history.
type HistoryEntry struct {
	Message  int64
	Attempts uint16 `cbor:",omitempty"`
}

// Entry is a transient message in a queue.
type Entry struct {
	Message      int64
	Receiver     qos.SessionName
	Subscription string
	Options      persistence.Options `cbor:",omitempty"`
	Priority     qos.Priority
	Attempts     uint16 `cbor:",omitempty"`
	DestroyAt    int64  `cbor:",omitempty"`
	// After is the [persistence.EntryID.Queued] of the stored entry that it follows, or 0 at the front.
	After int64 `cbor:",omitempty"`
	// InMailbox is set unless the queue is the session's own.
	InMailbox bool `cbor:",omitempty"`
	// IsNotice marks a request or the like from the broker, and IsUnbounded an entry that takes no room.
	IsNotice, IsUnbounded bool `cbor:",omitempty"`
}

// Request is a request that awaits its responses.
type Request struct {
	// Call is the key of the call that has sent it.
	Call, ID   string
	Timeout    time.Duration
	Age        time.Duration
	Recipients []Recipient
}

// Recipient is how far one session has come with a request.
type Recipient struct {
	Name                qos.SessionName
	IsOwed, IsDelivered bool
	Content             []byte
	// Code and Message are those of its error, if any.
	Code    qos.Code
	Message string
}

// Visitor is a browser's stay.
type Visitor struct {
	// State is the web's own.
	State []byte
	// Pass is nil unless the visitor has logged in.
	Pass *Pass
}

// Pass is a password that has been checked, with the sessions that rely on it.
type Pass struct {
	Principal, Source string
	Roles             []string
	Decided           map[string]string
	Origin            netip.Addr
	// Stamp changes with the password.
	Stamp    [32]byte
	Sessions []qos.SessionName
}

// Session has the properties that a client has added to its events.
type Session struct {
	Name   qos.SessionName
	Remote qos.Properties
}

// Mailbox has the settings of a subject queue.
type Mailbox struct {
	Name   qos.SessionName
	Limits qos.Queue
	IsKept bool
}
