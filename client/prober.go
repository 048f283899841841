package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// prober finds out which addresses lead to a broker. It probes them side by side, so that a silent one holds up no
// other. A probe is a ping: it has no effect, even if a node that was suspended passes it on much later.
//
// One goroutine owns a prober. It calls startNext when due fires, and discard with each result that leads nowhere.
type prober struct {
	session *Session
	// stagger is the head start of a probe over the next one.
	stagger time.Duration
	// timeout is the longest wait for a probe's answer.
	timeout time.Duration

	due     <-chan time.Time
	results chan probeResult
	// queued are yet to be probed.
	queued []address
	// pending are being probed, or their results have not been discarded.
	pending []address

	ctx     context.Context
	cancel  context.CancelFunc
	probing sync.WaitGroup
}

// probeResult is how a probe has ended.
type probeResult struct {
	at  address
	err error
}

func (s *Session) newProber(stagger, timeout time.Duration) *prober {
	ctx, cancel := context.WithCancel(s.life)
	return &prober{
		session: s,
		stagger: stagger,
		timeout: timeout,
		results: make(chan probeResult, len(s.config.urls)),
		ctx:     ctx,
		cancel:  cancel,
	}
}

// start probes, in their order, those of the addresses that are not being probed already.
func (p *prober) start(addresses []address) {
	for _, to := range addresses {
		if !slices.Contains(p.pending, to) && !slices.Contains(p.queued, to) {
			p.queued = append(p.queued, to)
		}
	}
	if p.due == nil {
		p.startNext()
	}
}

func (p *prober) startNext() {
	p.due = nil
	if len(p.queued) == 0 {
		return
	}
	to := p.queued[0]
	p.queued = p.queued[1:]
	p.pending = append(p.pending, to)
	if len(p.queued) > 0 {
		p.due = time.After(p.stagger)
	}
	p.probing.Go(func() {
		ctx, cancel := context.WithTimeout(p.ctx, p.timeout)
		defer cancel()
		p.results <- probeResult{at: to, err: p.session.probe(ctx, to)}
	})
}

// discard takes back a result that has led nowhere. The next probe need not wait any longer.
func (p *prober) discard(result probeResult) {
	p.pending = slices.DeleteFunc(p.pending, func(other address) bool { return other == result.at })
	p.startNext()
}

// isBusy reports whether a result is still to come.
func (p *prober) isBusy() bool { return len(p.pending) > 0 }

// stop ends the probes that are under way.
func (p *prober) stop() {
	p.cancel()
	p.probing.Wait()
}

// probe returns nil if a broker answers at the address. A node of a cluster does that only while it has a leader.
func (s *Session) probe(ctx context.Context, to address) error {
	t := s.newTransport(to)
	defer t.close()
	return t.ping(ctx, to)
}

// unlessFromBroker returns the error in the answer to a ping only if it says that no broker was reached.
func unlessFromBroker(err error) error {
	if errors.Is(err, qos.ErrNoConnection) {
		return err
	}
	return nil
}
