package channel

import (
	"time"

	"github.com/xbroker/xbroker/protocol/stream"
)

// Config holds the settings that the protocols with lasting connections share. Begin with [DefaultConfig].
type Config struct {
	// MaxMessageBytes bounds a message from a client. The protocol enforces it.
	MaxMessageBytes int64
	// NetworkTimeout bounds a pause within a message or before a login, and a write that makes no headway.
	NetworkTimeout time.Duration
	// These bound the wait for a client's answer, unless its callback sets its own. Zero or less is no bound.
	PingResponseTimeout, UpdateResponseTimeout time.Duration
	// MaxRecoveryTimeout caps the time that a client may stay away and resume without loss.
	// Zero or less refuses recovery.
	MaxRecoveryTimeout time.Duration
	// RecoveryBytes bounds the unacknowledged bytes that are kept for each client with recovery.
	RecoveryBytes int64
	// RequestBudget, if set, bounds the large messages that are coming in on all connections of all protocols.
	RequestBudget *stream.RequestBudget
	// OutputBytes is about what unsent updates may take on all connections of a protocol. Zero is no bound.
	OutputBytes int64
}

// DefaultConfig returns the standard settings.
func DefaultConfig() Config {
	return Config{
		MaxMessageBytes:     32 << 20,
		NetworkTimeout:      time.Minute,
		PingResponseTimeout: time.Minute,
		MaxRecoveryTimeout:  5 * time.Minute,
		RecoveryBytes:       stream.DefaultRecoveryBytes,
	}
}
