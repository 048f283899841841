package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// scout finds out which addresses lead to a broker. It probes them side by side, so that a silent one holds up no
// other. A probe is a ping: it has no effect, even if a node that was suspended passes it on much later.
//
// Its owner, a single goroutine, calls startNext when due fires, and note with each of the findings.
type scout struct {
	session *Session
	// stagger is the head start of a probe over the next one, and patience the longest wait for its answer.
	stagger, patience time.Duration

	due      <-chan time.Time
	findings chan finding
	// queued are yet to be probed. Open are being probed, or their findings have not been noted.
	queued, open []address

	ctx     context.Context
	cancel  context.CancelFunc
	probing sync.WaitGroup
}

// finding is how a probe has ended.
type finding struct {
	at  address
	err error
}

func (s *Session) newScout(stagger, patience time.Duration) *scout {
	sc := &scout{session: s, stagger: stagger, patience: patience, findings: make(chan finding, len(s.config.urls))}
	sc.ctx, sc.cancel = context.WithCancel(s.life)
	return sc
}

// send probes, in their order, those of the addresses that are not being probed already.
func (sc *scout) send(addresses []address) {
	for _, to := range addresses {
		if !slices.Contains(sc.open, to) && !slices.Contains(sc.queued, to) {
			sc.queued = append(sc.queued, to)
		}
	}
	if sc.due == nil {
		sc.startNext()
	}
}

func (sc *scout) startNext() {
	sc.due = nil
	if len(sc.queued) == 0 {
		return
	}
	to := sc.queued[0]
	sc.queued = sc.queued[1:]
	sc.open = append(sc.open, to)
	if len(sc.queued) > 0 {
		sc.due = time.After(sc.stagger)
	}
	sc.probing.Go(func() {
		ctx, cancel := context.WithTimeout(sc.ctx, sc.patience)
		defer cancel()
		sc.findings <- finding{at: to, err: sc.session.probe(ctx, to)}
	})
}

// note takes a finding that has led nowhere. The next probe need not wait any longer.
func (sc *scout) note(f finding) {
	sc.open = slices.DeleteFunc(sc.open, func(other address) bool { return other == f.at })
	sc.startNext()
}

// isOut reports whether a finding is still to come.
func (sc *scout) isOut() bool { return len(sc.open) > 0 }

// recall closes the probes that are still open.
func (sc *scout) recall() {
	sc.cancel()
	sc.probing.Wait()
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
