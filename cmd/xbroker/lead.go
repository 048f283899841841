package main

import (
	"context"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/cluster"
)

const (
	// warningGrace is how long a leader that has lost its lease tries to tell its lock holders.
	warningGrace = 500 * time.Millisecond
	// farewellGrace is how long one that hands over waits for its clients to learn of that.
	farewellGrace = 200 * time.Millisecond
)

// lead runs a broker for one term.
func (m *member) lead(term *cluster.Term) error {
	e, err := m.openEngineFor(term)
	if err != nil {
		return err
	}
	defer m.engine.Store(nil)
	h := host{e.broker, e.sockets, newOpenListener()}
	relayed := m.newHTTPServer(e.Relayed())
	var serving sync.WaitGroup
	serving.Go(func() { _ = relayed.Serve(h.requests) }) // until it is stopped below
	stopLinks, err := term.Serve(h)
	if err == nil {
		<-term.Done()
		m.stepDown(term, e)
		// The links go before the connections, so that other nodes see the leader go and keep their clients.
		stopLinks()
	}
	_ = e.broker.Close() // the term knows of a failing store
	// The successor need not wait for clients that are slow to close.
	m.closing.Go(func() {
		e.closeConnections()
		stopHTTP(relayed)
		serving.Wait()
	})
	return err
}

// stepDown closes the broker of a term that has ended.
func (m *member) stepDown(term *cluster.Term, e *engine) {
	if !term.CanHandOver() {
		ctx, cancel := context.WithTimeout(context.Background(), warningGrace)
		defer cancel()
		e.broker.WarnLockHolders(ctx)
		_ = e.broker.Close() // the term knows of a failing store
		return
	}
	if err := e.broker.HandOver(e.Visitors); err != nil {
		m.log.Warn("the hand-over has failed; transient messages may be lost", "error", err)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), farewellGrace)
	defer cancel()
	var telling sync.WaitGroup
	telling.Go(func() { e.sockets.HandOver(ctx) })
	e.HandOver(ctx)
	telling.Wait()
	m.log.Info("the node has handed over")
}
