package main

import (
	"context"
	"net"
	"sync"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client/js"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

// engine is a broker with its protocols. Alone, it is the backend of a single broker.
type engine struct {
	*web.Handler
	broker    *broker.Broker
	sockets   *socket.Server
	dialer    *xmlrpc.Dialer
	callbacks config.Callbacks
}

func (p *process) openEngine(c broker.Config) (*engine, error) {
	callbacks := p.settings.Callbacks
	roots, err := callbackRoots(callbacks)
	if err != nil {
		return nil, err
	}
	dialer := &xmlrpc.Dialer{Policy: callbacks.Policy, Reader: c.Reader, ResponseTimeout: callbacks.ResponseTimeout}
	dialer.Trust(roots)
	c.Logger = p.log
	c.Dialers = map[string]broker.Dialer{qos.CallbackXMLRPC: dialer.Link}
	c.Exit = func(code int) {
		select {
		case p.exits <- code:
		default:
		}
	}
	b, err := broker.Open(c)
	if err != nil {
		return nil, err
	}
	port := p.settings.Web
	port.Client = js.Files
	return &engine{web.NewHandler(b, port), b, socket.NewServer(b, p.settings.SocketProtocol), dialer, callbacks}, nil
}

func (e *engine) serveSockets(listener net.Listener) error { return e.sockets.Serve(listener) }

// reload also reads the callbacks' trust store again. It changes both or neither.
func (e *engine) reload(policy auth.Policy) error {
	roots, err := callbackRoots(e.callbacks)
	if err != nil {
		return err
	}
	if err := e.broker.Reload(policy); err != nil {
		return err
	}
	e.dialer.Trust(roots)
	return nil
}

func (e *engine) run(ctx context.Context, ready func()) error {
	ready()
	<-ctx.Done()
	// The broker goes first: that ends the calls which wait, and a closing connection then ends no session.
	defer e.closeConnections()
	return e.broker.Close()
}

func (e *engine) closeConnections() {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	var closing sync.WaitGroup
	closing.Go(func() { e.sockets.Shutdown(ctx) })
	e.Shutdown(ctx)
	closing.Wait()
}
