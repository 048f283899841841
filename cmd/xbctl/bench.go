package main

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

type benchCommand struct {
	Publishers  int           `arg:"-p,--publishers" default:"4" help:"sessions that publish"`
	Subscribers int           `arg:"-s,--subscribers" default:"1" help:"sessions that each receive every message"`
	Size        int           `arg:"--size" default:"128" help:"bytes of content, at least 8"`
	Time        time.Duration `arg:"-t,--time" default:"5s" help:"how long to publish"`
	Persistent  bool          `arg:"--persistent" help:"have each message synced to disk"`
	Oneway      bool          `arg:"--oneway" help:"acknowledge neither publishes nor updates"`
}

// These bound what is on its way to the subscribers, so that no queue overflows.
const (
	benchWindow      = 2000
	benchWindowBytes = 16 << 20
)

// timestampBytes start each message, and tell when it was sent.
const timestampBytes = 8

// measurement is what the sessions of one benchmark share.
type measurement struct {
	*benchCommand
	topic string
	// start is the origin of the timestamps.
	start time.Time
	// window has an item for each message that a subscriber still lacks.
	window chan struct{}
	// answered and delivered time publishes and updates.
	answered, delivered latencies
}

func (c *benchCommand) run(ctx context.Context, g *globals) error {
	isValid := c.Publishers >= 1 && c.Subscribers >= 0 && c.Size >= timestampBytes && c.Time > 0
	if !isValid {
		return fmt.Errorf("%w: it takes a publisher, %d bytes and some time", errUsage, timestampBytes)
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	failWithSession := client.OnChange(func(change client.Change) {
		if change.To == client.Failed {
			fail(change.Err)
		}
	})
	sessions := make([]*client.Session, c.Publishers+c.Subscribers)
	for i := range sessions {
		s, err := g.dial(ctx, failWithSession)
		if err != nil {
			return err
		}
		defer logout(s)
		sessions[i] = s
	}

	m := c.newMeasurement()
	defer m.erase(sessions[0])
	for _, s := range sessions[c.Publishers:] {
		if err := m.subscribe(ctx, s); err != nil {
			return err
		}
	}
	began := time.Now()
	var publishing sync.WaitGroup
	for _, s := range sessions[:c.Publishers] {
		publishing.Go(func() {
			if err := m.publish(ctx, s, began.Add(c.Time)); err != nil {
				fail(err)
			}
		})
	}
	publishing.Wait()
	if err := m.drain(ctx, g.Timeout); err != nil {
		return err
	}
	return show(g, "MESSAGES COUNT PER-SECOND P50 P99", m.rows(time.Since(began))...)
}

func (c *benchCommand) newMeasurement() *measurement {
	window := min(benchWindow, benchWindowBytes/c.Size)
	return &measurement{
		benchCommand: c,
		topic:        "xbctl-bench-" + rand.Text(),
		start:        time.Now(),
		window:       make(chan struct{}, max(window, 1)),
	}
}

func (m *measurement) subscribe(ctx context.Context, s *client.Session) error {
	options := client.SubscribeFunc(func(request *qos.Subscribe) {
		request.Oneway = m.Oneway
		request.Notify = false
	})
	_, err := s.Subscribe(ctx, client.Topic(m.topic), m.receive, options)
	return err
}

func (m *measurement) rows(elapsed time.Duration) []benchRow {
	rows := []benchRow{m.answered.row("published", elapsed)}
	if m.Subscribers > 0 {
		rows = append(rows, m.delivered.row("received", elapsed))
	}
	return rows
}

// publish publishes as fast as the window allows, until the end.
func (m *measurement) publish(ctx context.Context, s *client.Session, end time.Time) error {
	unit := client.NewUnit(m.topic, nil)
	unit.QoS.Persistent = m.Persistent
	for time.Now().Before(end) {
		if m.Subscribers > 0 {
			if err := m.reserve(ctx); err != nil {
				return err
			}
		}
		sent := time.Since(m.start)
		unit.Content = make([]byte, m.Size)
		binary.BigEndian.PutUint64(unit.Content, uint64(sent))
		if err := m.send(ctx, s, unit); err != nil {
			return err
		}
		m.answered.add(time.Since(m.start) - sent)
	}
	_, err := s.Get(ctx, client.Topic(qos.RefreshOID)) // answered after the last oneway publish
	return err
}

func (m *measurement) send(ctx context.Context, s *client.Session, unit qos.Unit) error {
	if m.Oneway {
		return s.PublishOneway(ctx, unit)
	}
	_, err := s.PublishAll(ctx, unit)
	return err
}

// reserve waits for a place in the window.
func (m *measurement) reserve(ctx context.Context) error {
	select {
	case m.window <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// receive times an update. It frees a place in the window whenever there has been one update for each subscriber.
func (m *measurement) receive(update client.Message) {
	if len(update.Content) != m.Size {
		return // somebody else's
	}
	sent := time.Duration(binary.BigEndian.Uint64(update.Content))
	count := m.delivered.add(time.Since(m.start) - sent)
	if count%int64(m.Subscribers) != 0 {
		return
	}
	select {
	case <-m.window:
	default: // a repeat
	}
}

// drain waits until every message has arrived.
func (m *measurement) drain(ctx context.Context, timeout time.Duration) error {
	tooLate := fmt.Errorf("not all messages have arrived within %v", timeout)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, tooLate)
	defer cancel()
	for range cap(m.window) {
		if err := m.reserve(ctx); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func (m *measurement) erase(s *client.Session) {
	ctx, cancel := context.WithTimeout(context.Background(), logoutGrace)
	defer cancel()
	_, _ = s.Erase(ctx, client.Topic(m.topic)) // without the right, ten messages stay
}

// latencies counts durations, and keeps the latest of them in a ring.
type latencies struct {
	count  atomic.Int64
	latest [1 << 18]atomic.Int64
}

func (l *latencies) add(d time.Duration) (count int64) {
	count = l.count.Add(1)
	l.latest[(count-1)%int64(len(l.latest))].Store(int64(d))
	return count
}

func (l *latencies) row(what string, elapsed time.Duration) benchRow {
	row := benchRow{What: what, Count: l.count.Load()}
	row.PerSecond = int64(float64(row.Count) / elapsed.Seconds())
	kept := make([]int64, min(row.Count, int64(len(l.latest))))
	for i := range kept {
		kept[i] = time.Duration(l.latest[i].Load()).Microseconds()
	}
	slices.Sort(kept)
	if len(kept) > 0 {
		row.P50Micros = kept[len(kept)/2]
		row.P99Micros = kept[len(kept)*99/100]
	}
	return row
}

type benchRow struct {
	What      string `json:"messages"`
	Count     int64  `json:"count"`
	PerSecond int64  `json:"perSecond"`
	P50Micros int64  `json:"p50Micros"`
	P99Micros int64  `json:"p99Micros"`
}

func (r benchRow) cells() []string {
	return []string{
		r.What,
		fmt.Sprint(r.Count),
		fmt.Sprint(r.PerSecond),
		fmt.Sprint(r.P50Micros, "µs"),
		fmt.Sprint(r.P99Micros, "µs"),
	}
}
