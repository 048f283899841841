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
	timestampBytes   = 8
)

// benchRun is the sessions of one measurement, which share a topic.
type benchRun struct {
	*benchCommand
	topic string
	start time.Time
	// window has an item for each message that a subscriber still lacks.
	window chan struct{}
	// answered and delivered time publishes and updates.
	answered, delivered latencies
}

func (c *benchCommand) run(ctx context.Context, g *globals) error {
	if c.Publishers < 1 || c.Subscribers < 0 || c.Size < timestampBytes || c.Time <= 0 {
		return fmt.Errorf("%w: it takes a publisher, %d bytes and some time", errUsage, timestampBytes)
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := &benchRun{
		benchCommand: c, topic: "xbctl-bench-" + rand.Text(), start: time.Now(),
		window: make(chan struct{}, max(min(benchWindow, benchWindowBytes/c.Size), 1)),
	}
	sessions := make([]*client.Session, c.Publishers+c.Subscribers)
	for i := range sessions {
		s, err := g.dial(ctx, client.OnChange(func(c client.Change) {
			if c.To == client.Failed {
				fail(c.Err)
			}
		}))
		if err != nil {
			return err
		}
		defer logout(s)
		sessions[i] = s
	}
	defer r.erase(sessions[0])
	for _, s := range sessions[c.Publishers:] {
		if _, err := s.Subscribe(ctx, client.Topic(r.topic), r.receive, client.SubscribeFunc(func(s *qos.Subscribe) {
			s.Oneway, s.Notify = c.Oneway, false
		})); err != nil {
			return err
		}
	}
	began := time.Now()
	var publishing sync.WaitGroup
	for _, s := range sessions[:c.Publishers] {
		publishing.Go(func() {
			if err := r.publish(ctx, s, began.Add(c.Time)); err != nil {
				fail(err)
			}
		})
	}
	publishing.Wait()
	if err := r.drain(ctx, g.Timeout); err != nil {
		return err
	}
	rows := []benchRow{r.answered.row("published", time.Since(began)), r.delivered.row("received", time.Since(began))}
	return show(g, "MESSAGES COUNT PER-SECOND P50 P99", rows[:1+min(c.Subscribers, 1)]...)
}

func (r *benchRun) publish(ctx context.Context, s *client.Session, end time.Time) (err error) {
	unit := client.NewUnit(r.topic, nil)
	unit.QoS.Persistent = r.Persistent
	for err == nil && time.Now().Before(end) {
		if r.Subscribers > 0 {
			if err := r.reserve(ctx); err != nil {
				return err
			}
		}
		sent := time.Since(r.start)
		unit.Content = make([]byte, r.Size)
		if binary.BigEndian.PutUint64(unit.Content, uint64(sent)); r.Oneway {
			err = s.PublishOneway(ctx, unit)
		} else {
			_, err = s.PublishAll(ctx, unit)
		}
		r.answered.add(time.Since(r.start) - sent)
	}
	if err == nil {
		_, err = s.Get(ctx, client.Topic(qos.RefreshOID)) // answered after the last oneway publish
	}
	return err
}

func (r *benchRun) reserve(ctx context.Context) error {
	select {
	case r.window <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (r *benchRun) receive(m client.Message) {
	if len(m.Content) != r.Size {
		return // somebody else's
	}
	if r.delivered.add(time.Since(r.start)-time.Duration(binary.BigEndian.Uint64(m.Content)))%int64(r.Subscribers) == 0 {
		select {
		case <-r.window:
		default: // a repeat
		}
	}
}

// drain waits until every message has arrived.
func (r *benchRun) drain(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("not all messages have arrived within %v", timeout))
	defer cancel()
	for range cap(r.window) {
		if err := r.reserve(ctx); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func (r *benchRun) erase(s *client.Session) {
	ctx, cancel := context.WithTimeout(context.Background(), logoutGrace)
	defer cancel()
	_, _ = s.Erase(ctx, client.Topic(r.topic)) // without the right, ten messages stay
}

// latencies counts all, and keeps the latest.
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
	if slices.Sort(kept); len(kept) > 0 {
		row.P50Micros, row.P99Micros = kept[len(kept)/2], kept[len(kept)*99/100]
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
	return []string{r.What, fmt.Sprint(r.Count), fmt.Sprint(r.PerSecond), fmt.Sprint(r.P50Micros, "µs"), fmt.Sprint(r.P99Micros, "µs")}
}
