// Package channel is the part of the protocols with lasting connections that
// does not depend on how a message looks: sessions on a connection, updates and
// their answers, calls that wait, and lossless reconnection.
package channel

import (
	"context"
	"crypto/rand"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// Config holds what such protocols share. Begin with [DefaultConfig].
type Config struct {
	MaxMessageBytes int64
	// NetworkTimeout bounds a pause within a message or before a login, and a
	// write that makes no headway.
	NetworkTimeout time.Duration
	// These bound the wait for a client's answer, unless its callback sets its
	// own. Zero or less is no bound.
	PingResponseTimeout, UpdateResponseTimeout time.Duration
	// MaxRecoveryTimeout caps the time that a client may stay away and resume
	// without loss. Zero or less refuses recovery.
	MaxRecoveryTimeout time.Duration
	// RecoveryBytes bounds what is kept for each such client.
	RecoveryBytes int64
	// Intake, if set, bounds the large messages that are coming in on all connections of all protocols.
	Intake *stream.Intake
	// OutputBytes, unless it is 0, is about what the updates on their way may take on all connections of a protocol.
	OutputBytes int64
}

// DefaultConfig returns the standard settings.
func DefaultConfig() Config {
	return Config{
		MaxMessageBytes: 32 << 20, NetworkTimeout: time.Minute, PingResponseTimeout: time.Minute,
		MaxRecoveryTimeout: 5 * time.Minute, RecoveryBytes: stream.DefaultRecoveryBytes,
	}
}

// Codec appends the messages that the broker sends of its own accord.
type Codec interface {
	// CallbackType names the callbacks that are served down the client's own connection.
	CallbackType() string
	AppendAck(dst []byte, position int64) []byte
	AppendClosed(dst []byte, cause error) []byte
	AppendPing(dst []byte, id int64) []byte
	// AppendUpdates takes the id 0 for updates that need no answer.
	AppendUpdates(dst []byte, id int64, callbackID string, updates []qos.Update) []byte
}

// Hub owns the channels of one protocol, and their goroutines.
type Hub struct {
	broker  *broker.Broker
	config  Config
	codec   Codec
	streams streams
	running sync.WaitGroup
	// count is the number of channels.
	count       atomic.Int64
	isClustered bool
	// stopped is closed when closed is set.
	stopped chan struct{}

	mu       sync.Mutex
	channels map[*Channel]struct{}
	closed   bool
}

// NewHub returns a hub without channels, which must be shut down or closed.
func NewHub(b *broker.Broker, config Config, codec Codec) *Hub {
	h := &Hub{
		broker: b, config: config, codec: codec, isClustered: b.Lease() > 0, stopped: make(chan struct{}),
		channels: make(map[*Channel]struct{}), streams: streams{epoch: rand.Text()},
	}
	if h.isClustered {
		h.running.Go(h.giveSignsOfLife)
	}
	return h
}

// Open starts a channel on a connection, and has the reader that accept returns
// read it. A closed hub closes the connection.
func (h *Hub) Open(conn stream.Conn, accept func(*Line) Reader) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		_ = conn.Close() // nothing was written
		return
	}
	l := &Line{Channel: newChannel(h, conn), conn: conn}
	h.channels[l.Channel] = struct{}{}
	h.count.Store(int64(len(h.channels)))
	l.reader = accept(l)
	l.reading.Lock()
	h.running.Go(l.serve)
}

func (h *Hub) forget(ch *Channel) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.channels, ch)
	h.count.Store(int64(len(h.channels)))
}

// outputShare returns what the updates on their way may take on one channel.
func (h *Hub) outputShare() int64 {
	if h.config.OutputBytes == 0 {
		return math.MaxInt64
	}
	return h.config.OutputBytes / max(h.count.Load(), 1)
}

// Shutdown sends what is pending and closes all connections, until ctx ends.
func (h *Hub) Shutdown(ctx context.Context) {
	for _, ch := range h.stop() {
		ch.finish()
	}
	defer context.AfterFunc(ctx, h.Close)()
	h.running.Wait()
	h.Close()
}

// Close drops all connections, and waits for their goroutines.
func (h *Hub) Close() {
	for _, ch := range h.stop() {
		ch.end(nil)
	}
	h.running.Wait()
}

// stop takes no more connections, and returns the channels.
func (h *Hub) stop() []*Channel {
	h.mu.Lock()
	if !h.closed {
		h.closed = true
		close(h.stopped)
	}
	h.mu.Unlock()
	return h.list()
}

func (h *Hub) list() []*Channel {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.channels))
}
