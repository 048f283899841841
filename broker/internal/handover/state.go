// Package handover passes what a leader has only in memory to its successor, through the store.
//
// Each package of the leader adds what it owns to a [Writer], which stores a [State] in parts. The successor
// gets them back from [Read], and each of its packages takes its own.
//
// The two may be of different versions. So the fields here are encoded by name, and a name never changes
// its meaning. A field that is renamed keeps the old name in its tag.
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
	// MaxSessions has the limits that administrators have set, by user.
	MaxSessions map[string]int64 `cbor:",omitempty"`
	// Properties has the broker's properties that administrators have set.
	Properties map[string]string `cbor:",omitempty"`
}

// HistoryEntry is a transient message in its topic's history.
type HistoryEntry struct {
	Message int64
	// Attempts counts how often a job has been handed out.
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
	// InMailbox is set if the queue is the receiver's mailbox, and not its session's queue.
	InMailbox bool `cbor:",omitempty"`
	// IsNotice marks a message of the broker to one session, such as a request.
	IsNotice bool `cbor:",omitempty"`
	// IsUnbounded marks an entry that takes no room in its queue.
	IsUnbounded bool `cbor:",omitempty"`
}

// Request is a request that awaits its responses.
type Request struct {
	// Call is the key of the call that has sent it.
	Call string
	// ID is the request's own.
	ID      string
	Timeout time.Duration
	// Age is the time since it was sent. Unlike a time of day, it does not depend on the two leaders' clocks.
	Age        time.Duration
	Recipients []Recipient
}

// Recipient is how far one session has come with a request.
type Recipient struct {
	Name qos.SessionName
	// IsOwed is set while it has neither answered nor failed.
	IsOwed bool
	// IsDelivered is set while it is owed by a client that has the request.
	IsDelivered bool
	// Content is that of its response.
	Content []byte
	// Code and Message are those of its error, if any.
	Code    qos.Code
	Message string
}

// Visitor is a browser's cookie session.
type Visitor struct {
	// State is encoded by the HTTP port, and means nothing to the broker.
	State []byte
	// Pass is nil unless the visitor has logged in.
	Pass *Pass
}

// Pass is a password that has been checked, with the sessions that rely on it.
type Pass struct {
	Principal, Source string
	Roles             []string
	// Decided has the session properties that an authenticator has set.
	Decided map[string]string
	Origin  netip.Addr
	// Stamp changes with the password.
	Stamp    [32]byte
	Sessions []qos.SessionName
}

// Session has the properties that a client has added to its events.
type Session struct {
	Name   qos.SessionName
	Remote qos.Properties
}

// Mailbox has the settings of a mailbox.
type Mailbox struct {
	Name   qos.SessionName
	Limits qos.Queue
	// IsKept is set if a logout has asked to keep the mailbox.
	IsKept bool
}
