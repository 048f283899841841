package main

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker/cluster"
)

// warningGrace is how long a leader that steps down tries to tell its lock holders.
const warningGrace = 500 * time.Millisecond

func (m *member) lead(term *cluster.Term) error {
	e, err := m.openEngineFor(term)
	if err != nil {
		return err
	}
	defer m.engine.Store(nil)
	h := host{e.broker, e.sockets, &handover{conns: make(chan net.Conn), closed: make(chan struct{})}}
	relayed := m.newHTTPServer(e.Relayed())
	var serving sync.WaitGroup
	serving.Go(func() { _ = relayed.Serve(h.requests) }) // until it is stopped below
	stopLinks, err := term.Serve(h)
	if err == nil {
		<-term.Done()
		ctx, cancel := context.WithTimeout(context.Background(), warningGrace)
		e.broker.WarnLockHolders(ctx)
		cancel()
	}
	// The links go before the connections, so that other nodes see the leader go and keep their clients.
	if _ = e.broker.Close(); stopLinks != nil { // the term knows of a failing store
		stopLinks()
	}
	e.closeConnections()
	stopHTTP(relayed)
	serving.Wait()
	return err
}
