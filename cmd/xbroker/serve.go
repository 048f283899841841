package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/cmd/internal/version"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

const (
	// exitDelay lets the answer to an administrator's exit command arrive.
	exitDelay = 2 * time.Second
	// stopGrace is for answers that are still being written.
	stopGrace = 3 * time.Second
	// idleTimeout outlasts the Java client's heartbeat, and bounds forgotten connections.
	idleTimeout    = 10 * time.Minute
	maxHeaderBytes = 64 << 10
)

// backend stands behind the listeners: a single broker, or a node of a cluster.
type backend interface {
	http.Handler
	serveSockets(net.Listener) error
	// run calls ready once clients can be served. When ctx ends it stops all, and closes the SOCKET listener.
	run(ctx context.Context, ready func()) error
	reload(auth.Policy) error
}

// process is what all parts of a running xbroker share.
type process struct {
	settings *config.Settings
	log      *slog.Logger
	// exits has an administrator's wish to stop, as the exit code.
	exits chan int
	// port serves HTTP. It is set before the backend runs.
	port *http.Server
}

// serve runs until ctx ends or an administrator says so, and returns the exit code.
func serve(ctx context.Context, settings *config.Settings, log *slog.Logger) (code int, err error) {
	p := &process{settings: settings, log: log, exits: make(chan int, 1)}
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	// Clients that come early wait in the backlog until the stored state is back.
	endpoints, err := p.listen()
	defer endpoints.close()
	if err != nil {
		return 0, err
	}
	b, err := p.openBackend()
	if err != nil {
		return 0, err
	}

	var serving sync.WaitGroup
	failures := make(chan error, 1)
	p.port = p.newHTTPServer(b)
	for _, e := range endpoints {
		p.announce(e)
		for _, listener := range e.listeners {
			serving.Go(func() { p.accept(b, e.Protocol, listener, failures) })
		}
	}
	life, stop := context.WithCancel(ctx)
	defer stop()
	serving.Go(func() {
		<-life.Done()
		p.notify(daemon.SdNotifyStopping)
	})
	stopped := make(chan error)
	go func() { stopped <- b.run(life, p.ready) }()
	for {
		select {
		case <-hangUps:
			p.hangUp(b, endpoints)
		case <-othersHangUps(b):
			p.reload(b, endpoints)
		case failure := <-failures:
			if life.Err() == nil {
				err = failure
				stop()
			}
		case code = <-p.exits:
			time.AfterFunc(exitDelay, stop)
		case failure := <-stopped:
			stop()
			stopHTTP(p.port)
			endpoints.close()
			serving.Wait()
			log.Info("xbroker has stopped")
			return code, errors.Join(err, failure)
		}
	}
}

// accept serves a listener. If that fails, and no other has, failures gets the cause.
func (p *process) accept(b backend, protocol config.Protocol, listener net.Listener, failures chan<- error) {
	serve := b.serveSockets
	if protocol == config.XMLRPC {
		serve = p.port.Serve
	}
	err := serve(listener)
	if errors.Is(err, net.ErrClosed) {
		return
	}
	select {
	case failures <- err:
	default:
	}
}

func (p *process) ready() {
	p.log.Info("xbroker is ready", "node", p.settings.Broker.Node, "version", version.String())
	p.notify(daemon.SdNotifyReady)
}

// notify tells systemd of the broker's state, if systemd has asked for that.
func (p *process) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		p.log.Warn("the service manager cannot be notified", "error", err)
	}
}

func (p *process) openBackend() (backend, error) {
	if p.settings.Broker.Auth.PasswordFile == "" {
		p.log.Warn("there is no password file: anyone who reaches the broker may log in, from this machine as an administrator")
	}
	if p.settings.Cluster.IsWanted() {
		return p.openMember()
	}
	return p.openEngine(p.settings.Broker)
}

func (p *process) newHTTPServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler: handler, ReadTimeout: p.settings.Web.Channel.NetworkTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(p.log.Handler(), slog.LevelInfo),
	}
}

func stopHTTP(server *http.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		_ = server.Close() // it has had its time
	}
}
