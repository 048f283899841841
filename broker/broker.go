// Package broker is the engine: sessions, topics, queues and events, as typed
// calls. Each operation is implemented and authorized here once, and a protocol
// only translates to it. Errors are [*qos.Error] values.
//
// Locks are taken in the order Broker.mu, topic registry, topic, Session.mu,
// the tables of locks and requests, callback queue, store. A publish to a topic's subscribers takes neither of
// the first two. What happens under a lock and needs others, such as an event
// or a dead message, goes through the outbox.
package broker

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/lifetime"
	"github.com/xbroker/xbroker/broker/memory"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Broker is one running broker. Its methods are safe for concurrent use.
type Broker struct {
	config      Config
	log         *slog.Logger
	started     time.Time
	instance    string
	clock       clock.Clock
	auth        *auth.Authenticator
	store       *persistence.Store
	topics      *topic.Registry
	dying       dyingQueues
	roster      *lifetime.Roster[*Session]
	atlas       *property.Atlas
	locks       *lock.Table[*Session]
	fence       fence
	handlers    request.Handlers[*Session]
	pending     request.Pending[*Session]
	inquiries   inquiries
	calls       *once.Ledger
	gate        gate
	outbox      outbox
	events      events
	queued      callback.Budget
	dead        *dead.Keeper
	lossReports rate.Sometimes
	memory      *memory.Budget
	disk        diskGuard
	uptime      uptimeWriter
	sysprops    sysprops
	backup      backup

	// life ends, which closes done, and closed is set when Close begins.
	life    context.Context
	endLife context.CancelFunc
	done    <-chan struct{}
	closed  atomic.Bool
	// stopped is closed once no queue delivers any more.
	stopped chan struct{}
	// running counts the goroutines of queues and events.
	running      sync.WaitGroup
	waitingCalls atomic.Int64
	reloads      atomic.Int64

	mu        sync.Mutex
	sessions  session.Directory[*Session]
	users     map[string]*user
	mailboxes map[qos.SessionName]*mailbox
	tally     tally
	// nodes has the others of a cluster that the broker knows of.
	nodes map[string]*node
	// visitors are those that the previous leader has handed over, until the web takes them.
	visitors []Visitor
}

// ownLogin is the sender of events and dead messages. No client can take it.
const ownLogin = "__xbroker"

var errStopping = qos.ErrServerDeny.Errorf("the broker is stopping")

// Open starts a broker with all that its store holds.
func Open(config Config) (*Broker, error) {
	b := &Broker{
		config: config, started: time.Now(), stopped: make(chan struct{}),
		users: make(map[string]*user), mailboxes: make(map[qos.SessionName]*mailbox), tally: newTally(), nodes: make(map[string]*node),
	}
	b.life, b.endLife = context.WithCancel(context.Background())
	b.done = b.life.Done()
	b.queued.Limit = config.Limits.QueuedBytes
	b.lossReports.Interval = lossReportInterval
	b.memory = memory.New(memory.Config{Limit: config.Limits.Memory, Gauge: memory.Process{}, Changed: b.memoryChanged})
	b.disk.filled = make(chan struct{}, 1)
	b.uptime.sooner = make(chan struct{}, 1)
	b.roster = lifetime.NewRoster((*Session).expire)
	b.locks = lock.New(lock.Config[*Session]{PerSession: config.Limits.Locks, NextSequence: b.nextSequence, Changed: b.saveLock})
	b.sysprops.init(config.Properties)
	if err := b.prepareEvents(); err != nil {
		return nil, err
	}
	var err error
	if b.auth, b.atlas, err = config.readFiles(b.log); err != nil {
		return nil, err
	}
	if config.Cluster != nil {
		b.store = config.Cluster.Store
	} else if b.store, err = persistence.Open(config.StoreFile, b.log); err != nil {
		return nil, err
	}
	b.topics = topic.New(topic.Config{
		Host: host{b}, Store: b.store, Clock: &b.clock, Log: b.log, Node: config.Node, Reader: config.Reader, StoresAll: b.isClustered(),
		WatchHistory: b.events.rules.Wants(event.HistoryThreshold),
		MaxTopics:    config.Limits.Topics, MaxSubscriptions: config.Limits.Subscriptions, MaxSteps: config.Limits.XPathSteps,
		Histories:  &callback.Budget{Limit: config.Limits.HistoryBytes},
		WorkLimits: config.workLimits(), Memory: b.memory,
	})
	isHandedOver, err := b.restore()
	if err != nil {
		_ = b.Close() // the first error is the cause
		return nil, fmt.Errorf("reading %s: %w", b.store.Path(), err)
	}
	b.instance = strconv.FormatInt(b.clock.Next(), 10)
	if err := b.takeOver(isHandedOver); err != nil {
		_ = b.Close() // the first error is the cause
		return nil, err
	}
	b.startEvents()
	b.startUpkeep()
	return b, nil
}

// startUpkeep starts the goroutines that keep the broker within its limits, and its clock in the store.
func (b *Broker) startUpkeep() {
	b.running.Go(func() { b.dead.Run(b.life) })
	b.running.Go(b.keepUptime)
	if b.isClustered() {
		b.running.Go(func() { b.calls.Run(b.life) })
	}
	if b.config.Limits.Memory > 0 {
		b.running.Go(func() { b.memory.Run(b.done) })
	}
	if b.config.Limits.DiskFree > 0 {
		b.running.Go(b.watchDisk)
	}
}

// Close stops deliveries and timers, and closes the store. Sessions do not
// end: the persistent ones are back after the next [Open].
func (b *Broker) Close() error {
	if !b.stop((*callback.Queue).Stop) {
		return nil
	}
	return b.store.Close()
}

// stop ends all that the broker does of its own accord, and reports whether it was running.
func (b *Broker) stop(stopQueue func(*callback.Queue)) bool {
	b.mu.Lock()
	if b.closed.Swap(true) {
		b.mu.Unlock()
		return false
	}
	b.gate.isShut.Store(true)
	b.endLife()
	b.saveUptime()
	for _, s := range b.roster.All() {
		s.life.Stop()
		stopQueue(s.queue)
		b.backup.drop(s)
	}
	for _, box := range b.mailboxes {
		stopQueue(box.queue)
	}
	close(b.stopped)
	b.mu.Unlock()
	b.topics.Stop()
	b.running.Wait()
	return true
}

// Node returns the broker's name.
func (b *Broker) Node() string { return b.config.Node }

// Reader returns the reader that protocols parse keys and QoS with.
func (b *Broker) Reader() *qos.Reader { return b.config.Reader }

// Logger returns the broker's logger, whose warnings and errors can become events.
func (b *Broker) Logger() *slog.Logger { return b.log }

// Ping returns the QoS that answers a ping: OK, or else the run level.
func (b *Broker) Ping() string {
	if b.closed.Load() {
		return qos.StateXML("CLEANUP")
	}
	return qos.OK
}

// Ready returns why the broker cannot do all its work at present, or nil.
func (b *Broker) Ready() error {
	if b.closed.Load() {
		return errStopping
	}
	return b.store.Err()
}

// commit returns what to wait for after an operation, if that changed the store.
func (b *Broker) commit(stored bool) *persistence.Commit {
	if !stored {
		return nil
	}
	return b.store.Commit()
}

// mustCommitRemoval reports whether a removal waits for the store. It may repeat one that has only
// reached memory if it finds nothing, or if the store fails and what it finds stands in that one's place.
func (b *Broker) mustCommitRemoval(stored bool, found int) bool {
	return stored || found == 0 || b.store.Err() != nil
}

// admitDurable refuses persistent work while the store cannot be written.
func (b *Broker) admitDurable(persistent bool) error {
	if !persistent {
		return nil
	}
	return b.store.Err()
}

// host is the broker as the topics see it.
type host struct{ *Broker }

func (h host) Later(f func())     { h.outbox.later(f) }
func (h host) CatchUp()           { h.outbox.catchUp() }
func (h host) Emit(e event.Event) { h.emit(e) }

func (h host) DeadLetter(e callback.Entry, receiver string, cause error) {
	h.deadLetter(e, receiver, cause)
}
