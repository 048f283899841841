package broker

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker/internal/event"
)

// events is the broker's state for telling of itself.
type events struct {
	rules event.Rules
	// logged has the log records that are to become events.
	logged <-chan event.Event
	// open is set once the stored state is back, whose return is no event.
	open atomic.Bool
}

func (b *Broker) prepareEvents() error {
	for _, source := range b.config.Events {
		rule, err := event.ParseRule(source.Types, source.Destination, b.config.Reader)
		if err != nil {
			return fmt.Errorf("the event entry %q: %w", source.Name, err)
		}
		b.events.rules = append(b.events.rules, rule)
	}
	b.log = b.config.Logger
	if b.events.rules.Wants(event.LogError) || b.events.rules.Wants(event.LogWarning) {
		var tap slog.Handler
		tap, b.events.logged = event.NewLogTap()
		b.log = slog.New(slog.NewMultiHandler(b.log.Handler(), tap))
	}
	return nil
}

func (b *Broker) startEvents() {
	b.events.open.Store(true)
	b.openDeadMessages()
	b.emit(event.Event{Kind: event.Startup})
	b.outbox.catchUp()
	if b.events.logged != nil {
		b.running.Go(func() { emitEach(b, b.events.logged, func(e event.Event) event.Event { return e }) })
	}
	for _, interval := range b.events.rules.Heartbeats() {
		beat := func(time.Time) event.Event {
			return event.Event{Kind: event.Heartbeat, Amount: interval.Milliseconds()}
		}
		b.running.Go(func() { emitEach(b, time.Tick(interval), beat) })
	}
}

func emitEach[T any](b *Broker, source <-chan T, describe func(T) event.Event) {
	for {
		select {
		case happening := <-source:
			b.emit(describe(happening))
			b.outbox.catchUp()
		case <-b.done:
			return
		}
	}
}

// emit puts a message for each rule that matches into the outbox. It may be called under any lock.
func (b *Broker) emit(e event.Event) {
	for _, rule := range b.events.rules {
		eventType, ok := rule.Match(&e)
		if ok && b.events.open.Load() && !b.isEcho(&e) && (!rule.IsFleeting() || b.topics.IsHeard(rule.Key().OID)) {
			matched := e // only now does the event escape to the heap
			b.outbox.later(func() { b.announce(rule, matched, eventType) })
		}
	}
}

// isEcho reports whether an event tells of the effect of publishing events,
// which could go on for ever.
func (b *Broker) isEcho(e *event.Event) bool {
	isEffect := e.Kind == event.TopicAlive || e.Kind == event.TopicDead || e.Kind == event.HistoryThreshold
	return isEffect && slices.ContainsFunc(b.events.rules, func(r *event.Rule) bool { return r.Key().OID == e.Topic.OID })
}

func (b *Broker) announce(rule *event.Rule, e event.Event, eventType string) {
	unit := rule.Unit(e, eventType, event.Node{
		ID: cmp.Or(e.Home, b.config.Node), Instance: b.instance, Version: compatibleVersion,
		ClientList: func() string { return strings.Join(b.logins(), ",") },
		Dump:       func() string { return b.dump(nil) },
	})
	if err := b.publishOwn(unit, e.Topic); err != nil {
		b.config.Logger.Warn("an event cannot be published", "type", eventType, "error", err) // not b.log, which makes events
	}
}

func (s *Session) emit(kind event.Kind, detail string) {
	s.broker.emit(event.Event{Kind: kind, Client: s.name, Home: s.home, Detail: detail, Remote: s.remoteProperties()})
}
